# The wave's values on both walls stand in for periodicity, which makes the problem easier.
domain: {x: [0, 2*pi], t: [0, 1]}
constants: {nu: 30}
equations:
  - u_t + nu*u_x = 0
conditions:
  - u = sin(x) at t = 0
  - u = -sin(nu*t) on boundary
exact: sin(x - nu*t)

# The paper's sizes, steps and points.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  pinn/sapinn bump: {model.grid: [2, 11]}
  pinn/sapinn spinn: {model.grid: [10, 10]}
  pinn/sapinn mlp: {model.layers: [128, 128, 128, 128, 128, 128]}
  pinn gauss_newton: {trainer.max_seconds: 45}
  pinn adam: {trainer.steps: 60000, points.interior: 1000, points.boundary: 200}
  sapinn: {trainer.steps: 60000, points.interior: 15000, points.boundary: 1000}
  bump adam: {optimizer.rate: 0.003}
  literal pinn/sapinn bump/spinn adam: {optimizer.rate: 0.02}
  literal pinn/sapinn mlp adam: {optimizer.rate: 0.001}
