# docs/experiment/configuration.md describes every key.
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
target: null # ends the run once every replica's objective is at most this
seed: 0 # replica k has seed + k
replicas: 3
optimum: auto # auto, always or never
device: cpu # cpu, cuda or auto
dtype: float64 # float64 or float32
compile: auto # auto, always or never
checkpoint_seconds: 60.0
resume: null # a run folder to continue

# The keys that all options of a group share. An option's file adds its own.
dataset:
  test_fraction: 0.0
  split_seed: 0
  standardize: null # null standardizes the bundled sets alone
partition:
  seed: 0
  equal_sizes: false # with true, no partition changes f or f*
domain:
  radius: 1.0
oracle:
  batch_size: 1
  noise: 0.0
graph:
  n: 20
  seed: 0
  weights: metropolis # metropolis, lazy_metropolis or max_degree
  drop: 0.0
  sleep: 0.0
  pairwise: false
  redraw_every: 0
  gossip_steps: 1
  chebyshev: false

hydra:
  job:
    name: dpoem
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S}
