format_version: 1
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: 200
  boundary: 30
  redraw: null
trainer:
  steps: 9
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
  name: mlp
  layers:
  - 8
  - 8
method:
  name: pinn
  condition_weight: null
optimizer:
  name: lbfgs
  memory: 50
prune:
  enabled: false
grow:
  enabled: false
  max_parameters: 3000
  windows: null
overrides:
- problem=poisson
- model=mlp
- model.layers=[8,8]
- optimizer=lbfgs
- points.interior=200
- points.boundary=30
- trainer.steps=9
- figures=false
