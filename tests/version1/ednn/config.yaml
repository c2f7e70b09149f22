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
  steps: 12
  max_seconds: null
  tolerance: 0.001
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: advection.yaml
  domain:
    x:
    - 0
    - 2*pi
    t:
    - 0
    - 1
  constants:
    nu: 1
  equations:
  - u_t + nu*u_x = 0
  conditions:
  - u = sin(x) at t = 0
  - periodic in x
  exact: sin(x - nu*t)
  solver:
    all:
      grow.enabled: false
    pinn/sapinn bump:
      model.grid:
      - 2
      - 11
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
    pinn adam:
      trainer.steps: 60000
      points.interior: 1000
      points.boundary: 200
    sapinn:
      trainer.steps: 60000
      points.interior: 15000
      points.boundary: 1000
    bump adam:
      optimizer.rate: 0.003
    literal pinn/sapinn bump/spinn adam:
      optimizer.rate: 0.02
    literal pinn/sapinn mlp adam:
      optimizer.rate: 0.001
model:
  name: mlp
  layers:
  - 3
method:
  name: ednn
  evolve: heights
  integrator: auto
  step_tolerance: null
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
- problem=advection
- method=ednn
- model=mlp
- model.layers=[3]
- optimizer=lbfgs
- problem.constants.nu=1
- trainer.steps=12
- figures=false
