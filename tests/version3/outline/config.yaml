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
  steps: 1
  max_seconds: null
  max_gigabytes: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: outline.yaml
  domain:
    x:
    - -1.1
    - 1.1
    y:
    - -0.7
    - 0.7
  shapes:
    oval:
      polygon: tables/outline_0.csv
      smooth: 'true'
    left:
      box:
        x:
        - -2
        - 0
  region: oval
  equations:
  - -Δu = 1
  conditions:
  - u_n + u = 1 on oval, inside(left)
  - u_n + u = 0 on rest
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
- problem=outline_d5854d7a
- figures=false
- trainer.steps=1
