# In this folder: dpoem --config-dir . --config-name tune
defaults:
  - config
  - override problem: program
  - _self_

problem:
  command: [sh, epidemic.sh, "{dose}", "{wards}", "{test}"]
  space:
    dose: {low: 0.1, high: 10, log: true}
    wards: {kind: integer, low: 0, high: 8}
    test: {options: [pcr, antigen, none]}
  timeout: 1
  retries: 1
max_calls: 80
