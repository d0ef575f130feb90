# Laid over params.yaml by quick.py. These runs are too short to support any verdict.
workers: 1 # a second process would take longer to start than these runs take

datasets: [breast_cancer]
rounds: 1000
replicas: 4

tuning:
  seeds: 1
  screen_rounds: 100
  finalists: 2
  grid: { step: [0.01, 0.1, 1.0], step_decay: [0.5, 1.0], smoothing: [0.1, 1.0] }

comparison:
  graphs: 1

study_dataset: breast_cancer
studies:
  sensitivity: { rounds: 200, r_eps: [1.0e-6, 1.0], step_factors: [1.0] }
  network: { rounds: 200, families: [ring], sizes: [10] }
  dimension: { rounds: 200, dims: [2, 8] }
  drop: { rounds: 200, rates: [0.5] }
  gossip: { rounds: 200, steps: [2] }

audit:
  quick: true

leaderboard:
  tasks: [cancer_huge, digits_noisy]
  rounds: 150
  seeds: 2
  compile: never
  trials: 6
  baselines: { methods: [dpoem, dsf, zo_dgd] }
  plus: { r_eps: [1.0e-6, 0.1], long_factor: 2 }

relay:
  raw_tasks: [diabetes_raw]
  ablated: [cancer_huge]
  rounds: 300
  seeds: 2
  compile: never
  tuning_seeds: 1
  dsf_grid: { step: [1.0e-6, 1.0e-5], step_decay: [0.25], smoothing: [0.01] }
  trials: 6
