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
  file: lumped.yaml
  domain:
    x:
    - 0
    - 1
    t:
    - 0
    - 0.5
  unknowns:
  - u
  - b(t)
  equations:
  - u_t = u_xx
  - 2*b_t = -integral(u_t, x)
  conditions:
  - u = cos(2*x) at t = 0
  - b(0) = cos(2)
  - u_x = 0 at x = 0
  - u = b at x = 1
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
- problem=lumped_b712e69f
- figures=false
- trainer.tolerance=1e-3
