format_version: 1
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: 50
  boundary: null
  redraw: null
trainer:
  steps: 6
  max_seconds: null
  tolerance: 0.01
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: rd.yaml
  domain:
    x:
    - 0
    - 1
    t:
    - 0
    - 1
  constants:
    D: 0.01
    k: 0.01
  inputs:
    f:
      of: x
      length: 0.2
      scale: 1
      sensors: 8
  equations:
  - u_t = D*u_xx + k*u^2 + f
  conditions:
  - u = 0 at t = 0
  - u = 0 on boundary
  solver:
    all:
      grow.enabled: false
    deeponet:
      trainer.steps: 5000
    deeponet bump:
      model.grid:
      - 10
      - 10
    deeponet spinn:
      model.grid:
      - 8
      - 8
    deeponet mlp:
      model.layers:
      - 50
      - 50
      - 50
      - 50
      - 50
    pinn gauss_newton:
      trainer.max_seconds: 45
model:
  name: bump
  grid:
  - 2
  - 2
  sides: null
  sharpness: null
method:
  name: deeponet
  branch:
  - 3
  functions: 10
  test_functions: 1
  batch: 64
  supervised: false
  condition_weight: null
optimizer:
  name: adam
  rate: null
  momentum: null
  decay: 0.9
  decay_steps: null
prune:
  enabled: false
grow:
  enabled: false
  max_parameters: 3000
  windows: null
overrides:
- problem=rd
- method=deeponet
- model.grid=[2,2]
- method.branch=[3]
- problem.inputs.f.sensors=8
- method.functions=10
- method.test_functions=1
- points.interior=50
- trainer.steps=6
- figures=false
