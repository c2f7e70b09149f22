# A square drum, struck in two of its modes.
domain: {x: [0, 1], y: [0, 1], t: [0, 0.5]}
equations:
  - u_tt = u_xx + u_yy
conditions:
  - u = 0 on boundary
  - u = sin(pi*x)*sin(pi*y) at t = 0
  - u_t = 4*sin(2*pi*x)*sin(pi*y) at t = 0
exact: sin(pi*y)*(sin(pi*x)*cos(sqrt(2)*pi*t) + 4/(sqrt(5)*pi)*sin(2*pi*x)*sin(sqrt(5)*pi*t))
