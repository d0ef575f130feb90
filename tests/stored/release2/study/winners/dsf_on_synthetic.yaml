# dpoem --config-path THIS_FOLDER --config-name dsf_on_synthetic [--config-dir YOUR_CODE]
defaults:
- config
- _self_
- override compression: null
- override graph: null
- override oracle: null
- override domain: null
- override loss: null
- override partition: null
- override dataset: null
- override problem: null
- override method: null
method:
  name: dsf
  _target_: dpoem.methods.DSF
  label: DSF
  grid:
    step:
    - 0.001
    - 0.01
    - 0.1
    - 1.0
    - 10.0
    step_decay:
    - 0.5
    - 0.75
    - 1.0
    smoothing:
    - 0.001
    - 0.01
    - 0.1
    - 1.0
  step: 1.0
  step_decay: 1.0
  smoothing: 1.0
  smoothing_decay: 0.25
problem:
  name: dataset
  intercept: auto
  l1: 0.0
  l2: 0.0
dataset:
  name: synthetic
  test_fraction: 0.0
  split_seed: 0
  standardize: null
  dim: 5
  rows: 40
  density: 1.0
  seed: 0
partition:
  name: iid
  seed: 0
loss:
  name: hinge
domain:
  name: ball
  radius: 1.0
oracle:
  name: two_point
  batch_size: 1
  noise: 0.0
graph:
  name: ring
  'n': 3
  seed: 0
  weights: metropolis
  drop: 0.0
  sleep: 0.0
  pairwise: false
  redraw_every: 0
  gossip_steps: 1
  chebyshev: false
compression:
  name: none
rounds: null
max_calls: 20
max_exchanges: null
max_floats: null
max_bits: null
seed: 0
replicas: 2
optimum: auto
device: cpu
dtype: float64
compile: auto
checkpoint_seconds: 60.0
resume: null
