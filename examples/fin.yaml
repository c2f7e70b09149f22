# A cooling fin, solved at once for every fin number m in a range.
domain: {x: [0, 1]}
parameters: {m: [0.2, 6]}
equations:
  - u'' = m^2*u
conditions:
  - u(0) = 1
  - u'(1) = 0
quantities:
  efficiency: integral(u, x) at m = 2
