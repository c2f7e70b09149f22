domain: {x: [-3, 3], y: [-3, 3]}
constants: {k: 1}
equations:
  - u_xx + u_yy + k^2*u = (k^2 - 2*pi^2)*sin(pi*x)*sin(pi*y)
conditions:
  - u = 0 on boundary
exact: sin(pi*x)*sin(pi*y)

# The paper's sizes, steps and points.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  pinn/sapinn bump: {model.grid: [15, 15]}
  pinn/sapinn spinn: {model.grid: [20, 20]}
  pinn/sapinn mlp: {model.layers: [128, 128, 128, 128, 128, 128]}
  pinn gauss_newton: {trainer.max_seconds: 45}
  pinn adam: {trainer.steps: 70000, points.interior: 1000, points.boundary: 200}
  sapinn: {trainer.steps: 70000, points.interior: 10000, points.boundary: 200}
  adam: {method.condition_weight: 0.2}
  mlp adam: {method.condition_weight: 0.03}
  bump/spinn adam: {optimizer.rate: 0.03}
  bump pinn adam: {optimizer.rate: 0.06}
  literal pinn/sapinn bump/spinn adam: {optimizer.rate: 0.07}
  literal pinn/sapinn mlp adam: {optimizer.rate: 0.001, method.condition_weight: 1}
  literal adam: {method.condition_weight: 1}
