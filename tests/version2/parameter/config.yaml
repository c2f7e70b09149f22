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
  steps: null
  max_seconds: null
  tolerance: 0.0001
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: parameter.yaml
  domain:
    x:
    - 0
    - 1
  parameters:
    m:
    - 0.2
    - 6
  equations:
  - u_xx = m^2*u
  conditions:
  - u = 1 at x = 0
  - u_x = 0 at x = 1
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
- problem=parameter_a1610d46
- figures=false
- overwrite=true
- trainer.tolerance=0.0001
