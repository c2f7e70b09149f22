format_version: 3
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: null
  boundary: null
  redraw: null
trainer:
  steps: 4
  max_seconds: null
  max_gigabytes: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: weak_march.yaml
  domain:
    x:
    - 0
    - 1
    y:
    - 0
    - 1
    t:
    - 0
    - 0.3
  equations:
  - u_t = Δu
  conditions:
  - u = sin(pi*x)*sin(pi*y) at t = 0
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
  form: null
overrides:
- problem=weak_march_514b09a2
- figures=false
- trainer.steps=4
