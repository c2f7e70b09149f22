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
  file: jump.yaml
  domain:
    x:
    - 0
    - 1
  define:
    k: where(x < 0.4, 2, 30)
  equations:
  - div(k*grad(u)) = -1
  conditions:
  - u = 0 at x = 0
  - u = 1 at x = 1
  - k*u_x = 5*jump(u) at x = 0.4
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
- problem=jump_586653bb
- figures=false
- trainer.tolerance=1e-3
