# The Kuramoto–Sivashinsky equation, as JAX-PI states it: a smooth start turns chaotic.
domain: {x: [0, 2*pi], t: [0, 1]}
constants: {alpha: 100/16, beta: 100/16^2, gamma: 100/16^4}
equations:
  - u_t + alpha*u*u_x + beta*u_xx + gamma*u_xxxx = 0
conditions:
  - u = cos(x)*(1 + sin(x)) at t = 0
  - periodic in x
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
