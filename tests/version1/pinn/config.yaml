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
  steps: 9
  max_seconds: null
  tolerance: 0
  patience: 0
  checkpoint_seconds: 30
  precision: null
problem:
  file: decay.yaml
  domain:
    t:
    - 0
    - 2
  fit:
    k: 1
  data: tables/data.csv
  equations:
  - u_t = -k*u^2
  conditions:
  - u = 1 at t = 0
model:
  name: bump
  grid:
  - 3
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
- problem=decay_ee79b1ea
- model.grid=[3]
- trainer.steps=9
- trainer.tolerance=0
- trainer.patience=0
- figures=false
