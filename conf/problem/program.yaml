# @package _global_
# docs/solve/programs.md describes these keys.
defaults:
  - override /method: portfolio

problem:
  name: program
  _target_: dpoem.Program
  command: null # a list, such as [Rscript, model.R, "{dose}"]
  space: null # by name, such as {dose: {low: 0.1, high: 10, log: true}}
  x0: null # the start, by name
  template: null
  files: []
  output: null # the file with the result; null is the last line printed
  constants: null
  env: null
  timeout: null # in seconds
  retries: 0
  max_output: 67108864 # in bytes
  workers: 1 # runs side by side
rounds: null
max_calls: 100
replicas: 1
graph:
  n: 1
