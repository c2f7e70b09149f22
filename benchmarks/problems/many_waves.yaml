# Two plane waves that cross a square, many wavelengths wide.
domain: {x: [0, 1], y: [0, 1]}
constants: {wavelengths: 24, k: 2*pi*wavelengths}
define:
  g: sin(k*(0.6*x + 0.8*y)) + cos(k*(0.96*x - 0.28*y))
equations:
  - u_xx + u_yy + k^2*u = 0
conditions:
  - u_n + k*u = g_n + k*g on boundary
exact: g
