format_version: 1
method:
  name: portfolio
  _target_: null
  label: Portfolio
  on_failure: skip
problem:
  name: function
  _target_: support.stored_problems.valley
  dim: null
  x0:
  - -1.2
  - 1.0
  - 0.5
  f_star: null
  evaluate: false
  probe_margin: null
domain:
  name: none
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
rounds: null
max_calls: 80
max_exchanges: null
max_floats: null
max_bits: null
seed: 0
replicas: 2
device: cpu
dtype: float64
compile: auto
checkpoint_seconds: 60.0
resume: null
engine:
  name: local
tracking:
  name: none
