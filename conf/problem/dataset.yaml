name: dataset
intercept: auto # true, false, or auto: only with domain=none
l1: 0.0 # adds l1·‖w‖₁ to the loss; the intercept is spared
l2: 0.0 # adds l2·‖w‖²/2
capped_l1: 0.0 # adds capped_l1·Σ min(|w|, cap)
cap: 1.0
nonconvex_l2: 0.0 # adds nonconvex_l2·Σ w²/(1 + w²)
