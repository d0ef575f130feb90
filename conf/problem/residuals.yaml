# @package _global_
defaults:
  - override /method: least_squares

problem:
  name: residuals
  _target_: null # module.function; further keys are passed to it as arguments
  x0: null # the start, as a list or by name
  bounds: null # by name, each as [low, high] with null for none
rounds: null # it ends once it has converged, unless max_calls is set
replicas: 1
graph:
  n: 4
