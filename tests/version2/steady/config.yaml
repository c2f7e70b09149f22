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
  steps: 3
  max_seconds: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: steady.yaml
  domain:
    x:
    - 0
    - 1
    y:
    - 0
    - 1
  equations:
  - u_x - 0.01*laplacian(u) + u^3 = 1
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
- problem=steady_19bb2c36
- figures=false
- overwrite=true
- trainer.steps=3
