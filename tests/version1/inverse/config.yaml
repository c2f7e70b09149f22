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
  steps: 20
  max_seconds: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: plate.yaml
  domain:
    x:
    - -1
    - 1
    y:
    - -1
    - 1
  shapes:
    hole:
      center:
      - 0.2
      - 0
      radius: 0.3
  region: box - hole
  fit:
    k: 1
  data: tables/data.csv
  define:
    g: exp(x)*cos(2*y)
  equations:
  - u_xx + u_yy + k*u = 0
  conditions:
  - u = g on box
  - u_n = g_n on hole
  exact: g
model:
  name: bump
  grid:
  - 6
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
- problem=plate_90bae96c
- model.grid=[6,6]
- trainer.steps=20
- figures=false
