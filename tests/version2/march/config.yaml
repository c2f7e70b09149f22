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
  steps: 7
  max_seconds: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: march.yaml
  domain:
    x:
    - -1
    - 1
    t:
    - 0
    - 1
  equations:
  - u_t + u*u_x = 0.01*u_xx
  conditions:
  - u = -sin(pi*x) at t = 0
  - u = 0 on boundary
  quantities:
    energy: integral(u^2, x) at t = 1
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
- problem=march_91ba4bbb
- figures=false
- overwrite=true
- trainer.steps=7
