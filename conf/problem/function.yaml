name: function
_target_: null # module.function; further keys are passed to it as arguments
dim: null # the number of variables, unless x0 is given
x0: null # the start; null is the origin
f_star: null # the optimal value, if it is known
evaluate: false # true spends extra, uncounted calls on the trace's objective, at one fixed draw of rng
probe_margin: null # a length, or one for each side, that keeps every probe inside a ball or box
