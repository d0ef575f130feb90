_target_: null
name: least_squares
label: Least squares
noise: null # the residuals' standard deviation if it is known, or "site" for one estimate at each
loss: linear # or huber or soft_l1
f_scale: null # where a robust loss bends; null is 1.3 times the noise
share: null # whether a site's row goes to the others; by default not between institutions
on_failure: skip
