# Decaying vortices: unsteady Navier-Stokes flow.
domain: {x: [0, pi], y: [0, pi], t: [0, 1]}
unknowns: [u, v, p]
constants: {nu: 0.1}
define:
  U: sin(x)*cos(y)*exp(-2*nu*t)
  V: -cos(x)*sin(y)*exp(-2*nu*t)
  P: (cos(2*x) + cos(2*y))*exp(-4*nu*t)/4
equations:
  - u_t + u*u_x + v*u_y + p_x = nu*(u_xx + u_yy)
  - v_t + u*v_x + v*v_y + p_y = nu*(v_xx + v_yy)
  - u_x + v_y = 0
conditions:
  - u = U at t = 0
  - v = V at t = 0
  - u = U on boundary
  - v = V on boundary
  - p = P at x = 0, y = 0
exact: {u: U, v: V, p: P}
