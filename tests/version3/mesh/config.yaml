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
  file: mesh.yaml
  domain:
    x:
    - 0
    - 1
    y:
    - 0
    - 1
    z:
    - 0
    - 1
  shapes:
    part:
      mesh: tables/mesh_0.obj
  region: part
  equations:
  - -Δu = 1
  conditions:
  - du/dn + u = 0 on boundary
  quantities:
    top: mean(u) at z = 1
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
- problem=mesh_1f6de386
- figures=false
- trainer.steps=1
