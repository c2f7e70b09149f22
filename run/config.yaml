format_version: 4
seed: 0
device: auto
scaled: true
init: null
figures: false
points:
  interior: null
  boundary: null
  redraw: null
adapt:
  stages: null
  points: null
  units: null
  max_parameters: null
weights:
  equations: null
  conditions: null
recipe:
  scale_coordinates: null
  scale_unknowns: null
  scale_residuals: null
  soft_start: null
  overhang: null
  solve_heights: null
  search: null
  turn: null
  log_time: null
  redraw: null
  momentum: null
  refit: null
  fit_forcing: null
  light_ridge: null
  staged: null
trainer:
  steps: 40
  max_seconds: null
  max_gigabytes: null
  tolerance: 1.0e-06
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: problem.yaml
  domain:
    x:
    - 0
    - 1
  define:
    g: (x - 0.37)^2*sqrt((x - 0.37)^2 + 1e-6)
  equations:
  - u_xxxx = g_xxxx
  conditions:
  - u = g on boundary
  - u_xx = g_xx on boundary
  exact: g
model:
  name: bump
  grid: null
  count: null
  sides: null
  sharpness: null
  sigmoid: null
  freeze: null
method:
  name: pinn
  condition_weight: null
optimizer:
  name: gauss_newton
  rate: null
  momentum: null
  decay: 0.9
  decay_steps: null
scheduler: {}
sampler: {}
weighting: {}
logger: {}
callbacks: {}
prune:
  enabled: false
grow:
  enabled: true
  max_parameters: null
  windows: null
  form: null
overrides:
- problem=problem_61d7e9d1
- overwrite=true
- figures=false
- trainer.tolerance=1e-06
- trainer.steps=40
