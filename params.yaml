# The full profile of dvc.yaml. pipelines/quick.yaml changes it into the quick one.
# conf/experiment/paper.yaml sets the problem; docs/paper/reproduction.md explains every key.
workers: 2 # changes no result, so no stage depends on it

datasets: [mushrooms, a9a, w8a]
rounds: 100000
r_eps: 0.1
replicas: 4 # seeds on each graph and split
overrides: [] # Hydra overrides for every run

tuning:
  seeds: 3
  screen_rounds: 10000
  finalists: 10
  grid:
    step: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
    step_decay: [0.25, 0.5, 0.75, 1.0]
    smoothing: [0.01, 0.03, 0.1, 0.3, 1.0]

comparison:
  graphs: 4

study_dataset: mushrooms # one of `datasets`
studies:
  sensitivity:
    rounds: 100000
    r_eps: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2, 0.1, 1.0]
    step_factors: [1.0e-3, 1.0e-2, 0.1, 1.0, 10.0, 100.0, 1000.0] # times DSF-T's step
  network:
    rounds: 100000
    families: [complete, erdos_renyi, torus, ring]
    sizes: [10, 20, 40]
  dimension:
    rounds: 30000
    dims: [2, 4, 8, 16, 32, 64]
  drop:
    rounds: 100000
    rates: [0.0, 0.3, 0.5, 0.7, 0.9]
  gossip:
    rounds: 20000
    family: ring
    steps: [1, 2, 4]

audit:
  quick: false

leaderboard:
  tasks:
    [mushrooms_unit, mushrooms_wide, a9a_skewed, cancer_huge, cancer_box, digits_tight,
     synthetic_crowd, w8a_few, mushrooms_noisy, cancer_noisy,
     a9a_box, digits_huge, w8a_skewed, cancer_crowd, digits_noisy]
  rounds: 10000
  seeds: 5
  trials: 40 # for each method with something to tune, on each task
  tuning_seeds: 1
  compile: always
  baselines:
    methods: [dpoem, dsf, poem, zo_dgd, dgfm, one_point_tracking]
    centralized_tasks: [w8a_few, cancer_noisy, w8a_skewed, digits_noisy] # where POEM runs
    # The searches start from the methods' own grids, or from these wider ones.
    r_eps: [1.0e-5, 1.0e-4, 1.0e-3, 0.01, 0.1, 1.0, 10.0] # times the domain's radius
    dsf_grid:
      step: [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
      step_decay: [0.25, 0.5, 0.75, 1.0]
      smoothing: [0.01, 0.1, 0.3, 1.0, 3.0]
  plus:
    r_eps: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2, 0.1] # times the domain's radius
    long_factor: 10

relay:
  raw_tasks:
    [cancer_raw, digits_raw, narrow_raw, wide_raw,
     wine_raw, diabetes_raw, affairs_raw, visits_raw, votes_raw, mixed_raw, spectra_raw]
  ablated: [cancer_raw, wide_raw, mushrooms_wide, cancer_noisy, digits_tight, synthetic_crowd]
  rounds: 10000
  seeds: 5
  trials: 80 # a raw table's step may lie anywhere in eleven decades
  tuning_seeds: 4 # DSF's gap there varies much between seeds, and on one it tunes itself to luck
  compile: always
  dsf_grid:
    step: [1.0e-11, 1.0e-10, 1.0e-9, 1.0e-8, 1.0e-7, 1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3, 0.01, 0.1, 1.0]
    step_decay: [0.0, 0.25, 0.5, 0.75]
    smoothing: [1.0e-5, 0.01]
  standardized_grid:
    step: [1.0e-4, 1.0e-3, 0.01, 0.1, 1.0, 10.0]
    step_decay: [0.0, 0.25, 0.5, 0.75]
    smoothing: [1.0e-3, 0.03, 1.0]
