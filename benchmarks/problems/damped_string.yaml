# A damped string, over two periods of its lowest mode.
domain: {x: [0, 2], t: [0, 4]}
constants: {a: sqrt(pi^2 - 1/16), b: sqrt(9*pi^2 - 1/16)}
equations:
  - u_tt + u_t/2 = 4*u_xx
conditions:
  - u = 0 on boundary
  - u = 0 at t = 0
  - u_t = a*sin(pi*x/2) + b*sin(3*pi*x/2)/3 at t = 0
exact: exp(-t/4)*(sin(pi*x/2)*sin(a*t) + sin(3*pi*x/2)*sin(b*t)/3)
