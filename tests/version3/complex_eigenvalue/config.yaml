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
  file: complex_eigenvalue.yaml
  domain:
    x:
    - 0
    - 1
  eigenvalue:
    name: E
    count: 2
  equations:
  - -u_xx + 3j*x*u = E*u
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
- problem=complex_eigenvalue_65daa67e
- figures=false
- trainer.tolerance=1e-3
