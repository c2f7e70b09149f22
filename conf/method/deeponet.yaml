# @package _global_
method:
  name: deeponet
  branch: [50, 50, 50, 50] # hidden layers
  functions: 5000
  test_functions: 100
  batch: 64 # functions per step
  supervised: false # add solution data from the reference solver
  condition_weight: null
trainer:
  tolerance: 1.0e-2
