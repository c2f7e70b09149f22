# Heat in three dimensions and time.
domain: {x: [0, 1], y: [0, 1], z: [0, 1], t: [0, 0.1]}
define: {mode: sin(pi*x)*sin(pi*y)*cos(pi*z/2)}
equations:
  - u_t = u_xx + u_yy + u_zz
conditions:
  - u = mode at t = 0
  - u_n = 0 at z = 0
  - u = 0 on rest
exact: mode*exp(-2.25*pi^2*t)
