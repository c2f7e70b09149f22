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
  file: guess.yaml
  domain:
    x:
    - 0
    - 1
  guess:
    u: 4*sin(pi*x)
  equations:
  - u_xx + exp(u) = 0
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
  form: null
overrides:
- problem=guess_b0e782ea
- figures=false
- trainer.tolerance=1e-3
