# The defaults. Each folder beside this file is a group, with one file for each option.
defaults:
  - _self_
  - method: dpoem
  - problem: dataset
  - dataset: breast_cancer
  - partition: iid
  - loss: hinge
  - domain: ball
  - oracle: two_point
  - graph: erdos_renyi
  - compression: none
  - engine: local
  - tracking: mlflow
  - override hydra/help: dpoem
  - override hydra/hydra_logging: dpoem
  - override hydra/job_logging: dpoem

rounds: 10000 # with a budget, no limit unless you set it
max_calls: null # a budget of oracle calls for each agent
max_total_calls: null # budgets for the whole network
max_exchanges: null
max_floats: null
max_bits: null
max_seconds: null # stops this command's run, which can then be resumed
target: null # ends the run once every replica's objective is at most this; gossip on a function needs problem.evaluate
seed: 0 # replica k has seed + k
replicas: 3
optimum: auto # solve for f*: always, never, or auto for a minute or the run's own time
device: cpu # cpu, cuda or auto
dtype: float64 # float64 or float32
compile: auto # auto, always or never
checkpoint_seconds: 60.0 # time between checkpoints
resume: null # a run folder to continue

# The keys that all options of a group share. An option's file adds its own.
dataset:
  test_fraction: 0.0 # the share of rows held out as a test set
  split_seed: 0 # picks those rows
  standardize: null # null standardizes the bundled sets alone
partition:
  seed: 0 # fixes the shards, for all replicas
  equal_sizes: false # with true, no partition changes f or f*
domain:
  radius: 1.0 # of a ball, half a box's side, or a simplex's sum
oracle:
  batch_size: 1 # rows for one value, which counts as that many calls
  noise: 0.0 # the standard deviation of noise added to each value
graph:
  n: 20 # the agents
  seed: 0 # fixes a random graph, for all replicas
  weights: metropolis # metropolis, lazy_metropolis or max_degree
  drop: 0.0 # the chance that a link fails in a round
  sleep: 0.0 # the chance that an agent sits a round out
  pairwise: false # agents average in random pairs of neighbours
  redraw_every: 0 # rounds between new graphs; 0 keeps the first
  gossip_steps: 1 # messages for each exchange
  chebyshev: false # accelerate those steps

hydra:
  job:
    name: dpoem
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S}
