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
  file: fit.yaml
  domain:
    t:
    - 0
    - 6
  fit:
    c: 1
    k: 4
  data: tables/data.csv
  equations:
  - u_tt + c*u_t + k*u = 0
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
- problem=fit_69cbcc09
- figures=false
- overwrite=true
