format_version: 1
method:
  name: fit
  _target_: null
  label: fit
problem:
  name: module
  _target_: support.doomed.module
  evaluate_every: 100
domain:
  name: ball
  radius: 1.0
oracle:
  name: two_point
  noise: 0.0
graph:
  name: ring
  n: 3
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
rounds: 20
max_calls: null
max_exchanges: null
max_floats: null
max_bits: null
seed: 0
replicas: 1
device: cpu
dtype: float64
compile: auto
checkpoint_seconds: 60.0
resume: null
engine:
  name: local
tracking:
  name: none
