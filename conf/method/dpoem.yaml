_target_: dpoem.methods.DPOEM
name: dpoem
label: D-POEM # every method's name in tables, figures and MLflow
r_eps: 0.1 # the floor of the radius, a length
fused: false # send radius and iterate in one message
grid: # where tuning starts
  r_eps: [0.0001, 0.001, 0.01, 0.1, 1.0, 10.0]
