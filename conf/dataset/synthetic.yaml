name: synthetic
dim: 20
rows: 2000
density: 1.0 # the chance that a cell is not zero
seed: 0
