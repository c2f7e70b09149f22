format_version: 1
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: null
  boundary: null
  redraw: null
trainer:
  steps: null
  max_seconds: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: layer.yaml
  domain:
    x:
    - 0
    - 1
  equations:
  - u_x = 0.005*u_xx
  conditions:
  - u = 1 at x = 0
  - u = 0 at x = 1
  exact: 1 - exp((x - 1)/0.005)
model:
  name: bump
  grid:
  - 6
  sides: null
  sharpness: null
method:
  name: pinn
  condition_weight: null
optimizer:
  name: gauss_newton
  rate: null
  momentum: null
  decay: 0.9
  decay_steps: null
prune:
  enabled: false
grow:
  enabled: true
  max_parameters: 3000
  windows: null
overrides:
- problem=layer_e93507af
- model.grid=[6]
- figures=false
