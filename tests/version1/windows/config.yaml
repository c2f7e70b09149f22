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
  file: swing.yaml
  domain:
    t:
    - 0
    - 20
  equations:
  - u_tt = -sin(u)
  conditions:
  - u = 2 at t = 0
  - u_t = 0 at t = 0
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
  max_parameters: 3000
  windows: null
overrides:
- problem=swing_815b0a6f
- figures=false
