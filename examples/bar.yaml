# A square steel bar, heated from within and cooled at its surface. SI units, and °C.
domain: {x: [0, 0.1], y: [0, 0.1]}
unknowns: [T]
constants: {k0: 15, beta: 0.002, q: 5e6}
define:
  k: k0*(1 + beta*(T - 20))
equations:
  - div(k*grad(T)) + q = 0
conditions:
  - T = 20 on boundary
quantities:
  hottest: T at x = 0.05, y = 0.05
  outflow: -integral(k*dT/dn) on boundary
