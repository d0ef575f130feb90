# The stages that rebuild outputs/paper/; see docs/paper/reproduction.md.
# Only cheap stages depend on the text of code or configs. Costly ones depend on their fingerprints.
stages:
  prepare:
    foreach: ${datasets}
    do:
      desc: Fetch a dataset and check it
      cmd: python pipelines/prepare.py ${item}
      deps:
        - pipelines/prepare.py
        - src/dpoem/data
      outs:
        - outputs/paper/datasets/${item}.json: &kept { cache: false } # small, and kept in Git

  fingerprint:
    desc: Short runs that show whether a costly stage would compute other numbers
    cmd: python pipelines/fingerprint.py
    deps:
      - pipelines/fingerprint.py
      - src/dpoem
      - conf
    params:
      - params.yaml:
    outs:
      # DVC would delete the files, and the stage needs them to tell a change from rounding.
      - outputs/paper/fingerprints: { cache: false, persist: true }

  tune:
    foreach: ${datasets}
    do:
      desc: Find DSF-T
      cmd: python pipelines/stage.py tune ${item}
      deps:
        - outputs/paper/fingerprints/tune.miniature.json
        - outputs/paper/fingerprints/tune-${item}.json
        - outputs/paper/datasets/${item}.json
      params: [rounds, overrides, tuning]
      outs:
        - outputs/paper/tuning/${item}.json: *kept
        - outputs/paper/tuning/${item}.csv: *kept

  compare:
    foreach: ${datasets}
    do:
      desc: The paper's experiment
      cmd: python pipelines/stage.py compare ${item}
      deps:
        - outputs/paper/fingerprints/compare.miniature.json
        - outputs/paper/fingerprints/compare-${item}.json
        - outputs/paper/datasets/${item}.json
        - outputs/paper/tuning/${item}.json
      params: [rounds, r_eps, replicas, overrides, comparison]
      outs:
        - outputs/paper/measurements/comparison-${item}.csv: *kept

  studies:
    desc: Change one thing at a time in the paper's experiment
    cmd: python pipelines/stage.py studies
    deps:
      - outputs/paper/fingerprints/studies.miniature.json
      - outputs/paper/fingerprints/studies.json
      - outputs/paper/datasets/${study_dataset}.json
      - outputs/paper/tuning/${study_dataset}.json
    params: [study_dataset, r_eps, replicas, overrides, studies]
    outs:
      - outputs/paper/measurements/sensitivity.csv: *kept
      - outputs/paper/measurements/network.csv: *kept
      - outputs/paper/measurements/dimension.csv: *kept
      - outputs/paper/measurements/drop.csv: *kept
      - outputs/paper/measurements/gossip.csv: *kept

  plus:
    desc: D-POEM+ in the experiment and the studies
    cmd: python pipelines/stage.py plus
    deps:
      - outputs/paper/fingerprints/plus.miniature.json
      - outputs/paper/fingerprints/plus.json
      - outputs/paper/datasets
    params: [datasets, study_dataset, rounds, replicas, overrides, comparison,
      studies.sensitivity, studies.drop, studies.gossip]
    outs:
      - outputs/paper/measurements/plus: *kept

  audit:
    desc: The lemmas and theorems beside their bounds
    cmd: python pipelines/stage.py audit
    deps:
      - outputs/paper/fingerprints/audit.json
    params: [audit]
    outs:
      - outputs/paper/measurements/audit.csv: *kept

  leaderboard_baselines:
    foreach: ${leaderboard.tasks}
    do:
      desc: Tune and run the baselines on one task
      cmd: python pipelines/stage.py leaderboard_baselines ${item}
      deps:
        - outputs/paper/fingerprints/leaderboard_baselines.miniature.json
        - outputs/paper/fingerprints/leaderboard_baselines-${item}.json
      params: [leaderboard.rounds, leaderboard.seeds, leaderboard.compile, leaderboard.trials,
        leaderboard.tuning_seeds, leaderboard.baselines]
      outs:
        - outputs/paper/leaderboard/${item}.baselines.json: *kept

  leaderboard_plus:
    foreach: ${leaderboard.tasks}
    do:
      desc: Run D-POEM+ and its variants on one task
      cmd: python pipelines/stage.py leaderboard_plus ${item}
      deps:
        - outputs/paper/fingerprints/leaderboard_plus.miniature.json
        - outputs/paper/fingerprints/leaderboard_plus-${item}.json
      params: [leaderboard.rounds, leaderboard.seeds, leaderboard.compile, leaderboard.plus]
      outs:
        - outputs/paper/leaderboard/${item}.plus.json: *kept

  leaderboard_relay:
    foreach: ${leaderboard.tasks}
    do:
      desc: Run relay, and on some tasks its ablations
      cmd: python pipelines/stage.py leaderboard_relay ${item}
      deps:
        - outputs/paper/fingerprints/leaderboard_relay.miniature.json
        - outputs/paper/fingerprints/leaderboard_relay-${item}.json
      params: [relay.rounds, relay.seeds, relay.compile, relay.ablated]
      outs:
        - outputs/paper/leaderboard/${item}.relay.json: *kept

  leaderboard_raw:
    foreach: ${relay.raw_tasks}
    do:
      desc: Run relay and a tuned DSF on one raw table, and DSF on it standardized
      cmd: python pipelines/stage.py leaderboard_raw ${item}
      deps:
        - outputs/paper/fingerprints/leaderboard_raw.miniature.json
        - outputs/paper/fingerprints/leaderboard_raw-${item}.json
      params: [relay.rounds, relay.seeds, relay.compile, relay.trials, relay.tuning_seeds,
        relay.dsf_grid, relay.standardized_grid, relay.ablated]
      outs:
        - outputs/paper/leaderboard/${item}.raw.json: *kept

  figures:
    desc: Draw the figures
    cmd: python pipelines/figures.py
    deps:
      - pipelines/figures.py
      - outputs/paper/measurements
      - src/dpoem/paper
      - src/dpoem/reporting
    params: [datasets]
    outs:
      - outputs/paper/figure1.png: *kept
      - outputs/paper/figure1.pdf: *kept
      - outputs/paper/figure1_plus.png: *kept
      - outputs/paper/figure1_plus.pdf: *kept
      - outputs/paper/figure2.png: *kept
      - outputs/paper/figure2.pdf: *kept
      - outputs/paper/figure3.png: *kept
      - outputs/paper/figure3.pdf: *kept
      - outputs/paper/figure4.png: *kept
      - outputs/paper/figure4.pdf: *kept
      - outputs/paper/figure5.png: *kept
      - outputs/paper/figure5.pdf: *kept
      - outputs/paper/figure6.png: *kept
      - outputs/paper/figure6.pdf: *kept
      - outputs/paper/figure7.png: *kept
      - outputs/paper/figure7.pdf: *kept
      - outputs/paper/audit.png: *kept
      - outputs/paper/audit.pdf: *kept

  report:
    desc: Tables, verdicts and report.html
    cmd: python pipelines/report.py
    deps:
      - pipelines/report.py
      - outputs/paper/datasets
      - outputs/paper/tuning
      - outputs/paper/measurements
      - outputs/paper/leaderboard
      - outputs/paper/figure1.png
      - outputs/paper/figure1_plus.png
      - outputs/paper/figure2.png
      - outputs/paper/figure3.png
      - outputs/paper/figure4.png
      - outputs/paper/figure5.png
      - outputs/paper/figure6.png
      - outputs/paper/figure7.png
      - outputs/paper/audit.png
      - src/dpoem/paper
      - src/dpoem/reporting
      - src/dpoem/studies
      - conf
    params:
      - params.yaml:
    outs:
      - outputs/paper/report.html: *kept
      - outputs/paper/results.csv: *kept
      - outputs/paper/results.tex: *kept
      - outputs/paper/verdicts.csv: *kept
      - outputs/paper/curves: *kept
      - outputs/paper/leaderboard.csv: *kept
      - outputs/paper/leaderboard_differences.csv: *kept
      - outputs/paper/leaderboard_ratios.csv: *kept
      - outputs/paper/leaderboard_profile.png: *kept
      - outputs/paper/leaderboard_profile.pdf: *kept
      - outputs/paper/leaderboard_raw.csv: *kept
      - outputs/paper/leaderboard_raw_differences.csv: *kept
      - outputs/paper/leaderboard_raw_ratios.csv: *kept
      - outputs/paper/leaderboard_raw_profile.png: *kept
      - outputs/paper/leaderboard_raw_profile.pdf: *kept
      - outputs/paper/leaderboard_variants.csv: *kept
    metrics:
      - outputs/paper/metrics.json: *kept

plots:
  - outputs/paper/figure1.png
  - outputs/paper/curves:
      x: log10_round
      y: [D-POEM, DSF-D, DSF-T, D-POEM+]
      x_label: log10 of the round
      y_label: log10 of the mean gap
