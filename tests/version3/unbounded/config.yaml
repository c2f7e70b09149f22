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
  steps: null
  max_seconds: null
  max_gigabytes: null
  tolerance: 0.001
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: unbounded.yaml
  coordinates: spherical
  domain:
    r:
    - 1
    - inf
  equations:
  - Δu = u
  conditions:
  - u = 1 at r = 1
  - u = 0 at r = inf
  lengths:
    r: 4.0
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
- problem=unbounded_f92a82e6
- figures=false
- trainer.tolerance=1e-3
