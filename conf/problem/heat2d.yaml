domain: {x: [-pi, pi], y: [-pi, pi], t: [0, 1]}
equations:
  - u_t = u_xx + u_yy
conditions:
  - u = sin(x)*sin(y) at t = 0
  - u = 0 on boundary
exact: sin(x)*sin(y)*exp(-2*t)

# The paper's sizes.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  ednn bump/spinn: {model.grid: [6, 6]}
  ednn mlp: {model.layers: [20, 20, 20, 20]}
  literal ednn: {trainer.steps: 40000, trainer.patience: 0, method.step_tolerance: 1.0e-4}
  literal ednn bump/spinn adam: {optimizer.rate: 0.02}
  literal ednn mlp adam: {optimizer.rate: 0.001}
  pinn gauss_newton: {trainer.max_seconds: 45}
