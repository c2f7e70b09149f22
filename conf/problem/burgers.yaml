# Burgers' equation: a sine wave steepens into a shock at x = 0.
domain: {x: [-1, 1], t: [0, 1]}
constants: {nu: 0.01/pi}
equations:
  - u_t + u*u_x = nu*u_xx
conditions:
  - u = -sin(pi*x) at t = 0
  - u = 0 on boundary
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
