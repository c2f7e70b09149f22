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
  steps: 2
  max_seconds: null
  max_gigabytes: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: slit.yaml
  domain:
    x:
    - -1
    - 1
    y:
    - -1
    - 1
  shapes:
    cut:
      line:
      - - 0
        - 0
      - - 1
        - 0
  region: box - cut
  equations:
  - Δu = 0
  conditions:
  - u_n = 0 on cut
  - u = y on box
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
- problem=slit_8d0dcf0e
- figures=false
- trainer.steps=2
