# A string that rings in its first and fourth modes: PINNacle's wave in one dimension.
domain: {x: [0, 1], t: [0, 1]}
constants: {c: 2}
equations:
  - u_tt = c^2*u_xx
conditions:
  - u = sin(pi*x) + sin(4*pi*x)/2 at t = 0
  - u_t = 0 at t = 0
  - u = 0 on boundary
exact: sin(pi*x)*cos(c*pi*t) + sin(4*pi*x)*cos(4*c*pi*t)/2

solver:
  bump/spinn/mlp: {grow.enabled: false}
