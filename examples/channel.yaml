# Navier-Stokes flow in a channel, driven by the pressure and stirred by a force.
domain: {x: [0, 2], y: [0, 1]}
unknowns: [u, v, p]
constants: {nu: 0.05}
equations:
  - u*u_x + v*u_y + p_x = nu*(u_xx + u_yy) + 0.2
  - u*v_x + v*v_y + p_y = nu*(v_xx + v_yy) + 3*cos(pi*x)*sin(pi*y)^2
  - u_x + v_y = 0
conditions:
  - periodic in x
  - u = 0 on rest
  - v = 0 on rest
  - p = 0 at x = 0, y = 0
