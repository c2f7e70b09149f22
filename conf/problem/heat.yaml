domain: {x: [0, 1], t: [0, 5]}
constants: {alpha: 1}
equations:
  - u_t = alpha*u_xx + 2*sin(pi*x)
conditions:
  - u = sin(2*pi*x) at t = 0
  - u = 0 on boundary
exact: exp(-4*pi^2*alpha*t)*sin(2*pi*x) + 2/(pi^2*alpha)*(1 - exp(-pi^2*alpha*t))*sin(pi*x)

# The paper's sizes, steps and points.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  pinn/sapinn bump: {model.grid: [20, 6]}
  pinn/sapinn spinn: {model.grid: [15, 15]}
  pinn/sapinn mlp: {model.layers: [15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15]}
  pinn gauss_newton: {trainer.max_seconds: 45}
  pinn adam: {trainer.steps: 20000, points.interior: 1000, points.boundary: 200}
  sapinn: {trainer.steps: 20000, points.interior: 20000, points.boundary: 1000}
  sapinn mlp: {optimizer.rate: 0.002} # at the usual rate, fifteen layers saturate under growing weights
  literal pinn/sapinn bump/spinn adam: {optimizer.rate: 0.02}
  literal pinn/sapinn mlp adam: {optimizer.rate: 0.001}
