# A viscous shock that crosses the domain.
domain: {x: [0, 1], t: [0, 1]}
constants: {nu: 0.004}
define: {shock: (1 - tanh((x - 0.25 - t/2)/(4*nu)))/2}
equations:
  - u_t + u*u_x = nu*u_xx
conditions:
  - u = shock at t = 0
  - u = shock on boundary
exact: shock
