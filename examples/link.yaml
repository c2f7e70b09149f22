# An eighth of a steel link with a hole and chamfered edges, pulled at 100 MPa. Millimetres and MPa.
domain: {x: [0, 50], y: [0, 20], z: [0, 5]}
unknowns: [u, v, w]
constants: {E: 210.0e+3, nu: 0.3}
shapes:
  link: {mesh: link.stl}
  gauge: {box: {x: [0, 2], y: [7, 9]}}
region: link
define:
  strain: sym(grad([u, v, w]))
  sigma: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
  force: dot(sigma, n)
equations: [div(sigma) = 0]
conditions:
  - "[u, force[y], force[z]] = 0 at x = 0"
  - "[force[x], v, force[z]] = 0 at y = 0"
  - "[force[x], force[y], w] = 0 at z = 0"
  - force = 100*n at x = 50
  - force = 0 on rest
quantities:
  stress: mean(sigma[x, x]) at x = 0, inside(gauge)
  stretch: mean(u) at x = 50
solver:
  all: {trainer.tolerance: 3.0e-3}
