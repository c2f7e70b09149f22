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
  steps: 40
  max_seconds: null
  tolerance: 0.001
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: swing.yaml
  domain:
    t:
    - 0
    - 20
  equations:
  - u_tt = -sin(u)
  conditions:
  - u = 2 at t = 0
  - u_t = 0 at t = 0
model:
  name: spinn
  grid:
  - 12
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
  enabled: false
  max_parameters: 3000
  windows: 3
overrides:
- problem=swing_815b0a6f
- model=spinn
- model.grid=[12]
- grow.windows=3
- trainer.tolerance=1e-3
- trainer.steps=40
- figures=false
