format_version: 2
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
  file: complex.yaml
  domain:
    x:
    - 0
    - 1
  equations:
  - u_xx + 400*u = 0
  conditions:
  - u = 1 at x = 0
  - u_x = 20j*u at x = 1
model:
  name: bump
  grid: null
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
  max_parameters: null
  windows: null
overrides:
- problem=complex_430d53a6
- figures=false
- overwrite=true
