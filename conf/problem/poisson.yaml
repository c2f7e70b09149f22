domain: {x: [0, 1], y: [0, 1]}
equations:
  - u_xx + u_yy = -20*pi^2*sin(2*pi*x)*sin(4*pi*y)
conditions:
  - u = 0 on boundary
exact: sin(2*pi*x)*sin(4*pi*y)

# The paper's sizes, steps and points.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  pinn/sapinn bump: {model.grid: [6, 6]}
  pinn/sapinn spinn: {model.grid: [10, 10]}
  pinn/sapinn mlp: {model.layers: [128, 128, 128, 128, 128, 128]}
  pinn gauss_newton: {trainer.max_seconds: 45, trainer.tolerance: 3.0e-6} # about the limit of 36 bumps
  pinn adam: {trainer.steps: 100000, points.interior: 1000, points.boundary: 100}
  sapinn: {trainer.steps: 100000, points.interior: 10000, points.boundary: 200}
  pinn adam bump/spinn: {points.redraw: 0}
  spinn adam: {optimizer.rate: 0.04}
  literal pinn/sapinn bump/spinn adam: {optimizer.rate: 0.5}
  literal pinn/sapinn mlp adam: {optimizer.rate: 0.001}
