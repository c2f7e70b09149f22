format_version: 1
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: 30
  boundary: 8
  redraw: null
trainer:
  steps: 5
  max_seconds: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: poisson.yaml
  domain:
    x:
    - 0
    - 1
    y:
    - 0
    - 1
  equations:
  - u_xx + u_yy = -20*pi^2*sin(2*pi*x)*sin(4*pi*y)
  conditions:
  - u = 0 on boundary
  exact: sin(2*pi*x)*sin(4*pi*y)
  solver:
    all:
      grow.enabled: false
    pinn/sapinn bump:
      model.grid:
      - 6
      - 6
    pinn/sapinn spinn:
      model.grid:
      - 10
      - 10
    pinn/sapinn mlp:
      model.layers:
      - 128
      - 128
      - 128
      - 128
      - 128
      - 128
    pinn gauss_newton:
      trainer.max_seconds: 45
      trainer.tolerance: 3.0e-06
    pinn adam:
      trainer.steps: 100000
      points.interior: 1000
      points.boundary: 100
    sapinn:
      trainer.steps: 100000
      points.interior: 10000
      points.boundary: 200
    pinn adam bump/spinn:
      points.redraw: 0
    spinn adam:
      optimizer.rate: 0.04
    literal pinn/sapinn bump/spinn adam:
      optimizer.rate: 0.5
    literal pinn/sapinn mlp adam:
      optimizer.rate: 0.001
model:
  name: spinn
  grid:
  - 2
  - 2
method:
  name: sapinn
  condition_weight: null
  weight_rate: null
optimizer:
  name: adam
  rate: 0.04
  momentum: null
  decay: 0.9
  decay_steps: null
prune:
  enabled: false
grow:
  enabled: false
  max_parameters: 3000
  windows: null
overrides:
- problem=poisson
- method=sapinn
- model=spinn
- model.grid=[2,2]
- points.interior=30
- points.boundary=8
- trainer.steps=5
- figures=false
