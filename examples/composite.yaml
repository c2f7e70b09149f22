# Heat flows across a plate with a copper core in it. The flux is continuous at the core's outline.
domain: {x: [0, 0.1], y: [0, 0.06]}
unknowns: [T]
shapes:
  core: {center: [0.05, 0.03], radii: [0.025, 0.012]}
define:
  k: where(inside(core), 400, 15)
equations:
  - div(k*grad(T)) = 0
conditions:
  - T = 100 at x = 0
  - T = 20 at x = 0.1
  - dT/dn = 0 on rest
quantities:
  heat_flow: integral(k*dT/dn) at x = 0
