# Diffusion and reaction under a random forcing. It is scored against solutions on patches.
domain: {x: [0, 1], t: [0, 1]}
constants: {D: 0.01, k: 0.01}
inputs:
  f: {of: x, length: 0.2, scale: 1, sensors: 100}
equations:
  - u_t = D*u_xx + k*u^2 + f
conditions:
  - u = 0 at t = 0
  - u = 0 on boundary

# The paper's sizes.
solver:
  all: {adapt.stages: false, adapt.points: false, adapt.units: false}
  bump/spinn/mlp: {grow.enabled: false}
  deeponet: {trainer.steps: 5000}
  deeponet bump: {model.grid: [10, 10]}
  deeponet spinn: {model.grid: [8, 8]}
  deeponet mlp: {model.layers: [50, 50, 50, 50, 50]}
  literal deeponet: {trainer.steps: 120000}
  pinn gauss_newton: {trainer.max_seconds: 45}
