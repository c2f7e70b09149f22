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
  file: moving_end.yaml
  domain:
    x:
    - 0
    - s
    t:
    - 0
    - 1
  unknowns:
  - u
  - s(t)
  equations:
  - u_t = u_xx
  conditions:
  - u = 1 at x = 0
  - u = 0 at x = s
  - s_t = -u_x at x = s
  - s = 0 at t = 0
  quantities:
    depth: s at t = 1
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
- problem=moving_end_dc1633c2
- figures=false
- trainer.tolerance=1e-3
