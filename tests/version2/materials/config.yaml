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
  tolerance: 0.001
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: materials.yaml
  domain:
    x:
    - -1
    - 1
    y:
    - -1
    - 1
  shapes:
    core:
      center:
      - 0
      - 0
      radius: 0.4
  define:
    k: where(inside(core), 50, 1)
  equations:
  - div(k*grad(u)) = 0
  conditions:
  - u = x on boundary
  quantities:
    flux: integral(du/dn) at x = 1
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
- problem=materials_7144f7e0
- figures=false
- overwrite=true
- trainer.tolerance=0.001
