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
  checkpoint_seconds: 0
  precision: null
problem:
  file: spike.yaml
  domain:
    x:
    - 0
    - 1
    y:
    - 0
    - 1
  define:
    g: exp(-60*((x - 0.3)^2 + (y - 0.6)^2))
  equations:
  - u_xx + u_yy = g_xx + g_yy
  conditions:
  - u = g on boundary
  exact: g
model:
  name: bump
  grid:
  - 4
  - 4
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
- problem=spike_0d1d21a3
- model.grid=[4,4]
- trainer.checkpoint_seconds=0
- figures=false
