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
  file: eigenproblem.yaml
  domain:
    x:
    - -6
    - 6
  eigenvalue:
    name: E
    count: 3
  equations:
  - -u_xx + x^2*u = E*u
  conditions:
  - u = 0 on boundary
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
- problem=eigenproblem_b49499bb
- figures=false
- overwrite=true
