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
  file: tensors.yaml
  coordinates: cylindrical
  domain:
    r:
    - 1
    - 2
    z:
    - 0
    - 1
  unknowns:
  - u
  - w
  define:
    e: sym(grad([u, w]))
    S: e + trace(e)*identity
  equations:
  - div(S) = 0
  conditions:
  - dot(S, n) = -n at r = 1
  - dot(S, n) = 0 at r = 2
  - '[w, S[r, z]] = 0 at z = 0'
  - '[w, S[r, z]] = 0 at z = 1'
  quantities:
    hoop: mean(S[theta, theta]) at r = 1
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
- problem=tensors_2032b180
- figures=false
- trainer.tolerance=1e-3
