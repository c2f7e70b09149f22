# The Allen–Cahn equation, as JAX-PI states it: two phases separate, with thin layers between them.
domain: {x: [-1, 1], t: [0, 1]}
constants: {d: 1.0e-4}
equations:
  - u_t = d*u_xx + 5*u - 5*u^3
conditions:
  - u = x^2*cos(pi*x) at t = 0
  - periodic in x
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
