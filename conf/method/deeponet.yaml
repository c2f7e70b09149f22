# @package _global_
method:
  name: deeponet
  branch: [50, 50, 50, 50] # hidden layers
  features: null # of a trunk that is a PyTorch module: 64
  functions: null # to train on: 5000, or 1000 if supervised
  test_functions: 100
  batch: 64 # functions per step
  supervised: false # learn from solutions on patches, not from the equations
  condition_weight: null
trainer:
  tolerance: 1.0e-2
