format_version: 3
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: null
  boundary: null
  redraw: null
trainer:
  steps: 30
  max_seconds: null
  max_gigabytes: null
  tolerance: 0.01
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: operator.yaml
  domain:
    x:
    - 0
    - 1
  inputs:
    f:
      of: x
      length: 0.4
      sensors: 12
  equations:
  - -u_xx = f
  conditions:
  - u = 0 on boundary
model:
  name: bump
  grid:
  - 8
  sides: null
  sharpness: null
method:
  name: deeponet
  branch:
  - 12
  - 12
  functions: 40
  test_functions: 5
  batch: 64
  supervised: true
  condition_weight: null
optimizer:
  name: lbfgs
  rate: null
  momentum: null
  decay: 0.9
  decay_steps: null
prune:
  enabled: false
grow:
  enabled: false
  max_parameters: null
  windows: null
  form: null
overrides:
- problem=operator_fa9f1595
- figures=false
- method=deeponet
- method.supervised=true
- method.functions=40
- method.test_functions=5
- method.branch=[12,12]
- model.grid=[8]
- trainer.steps=30
