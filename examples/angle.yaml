# A steel angle is bolted down by two holes, and 500 N pull on a pin in its upright. Millimetres and MPa.
shapes: {angle: {cad: angle.step}}
faces:
  bolts: [[45, 14, 3], [45, 34, 3]]
  pin: [[3, 20, 45]]
  fillet: [[8.34, 20, 8.34]]
unknowns: [u, v, w]
constants: {E: 210.0e+3, nu: 0.3}
define:
  strain: sym(grad([u, v, w]))
  sigma: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
equations: [div(sigma) = 0]
conditions:
  - "[u, v, w] = 0 on bolts"
  - dot(sigma, n) = [-500, 0, 0]/area(pin) on pin
  - dot(sigma, n) = 0 on rest
quantities:
  stress: maximum(mises(sigma)) on fillet
  sway: mean(u) on pin
  held: integral(dot(sigma, n)[x]) on bolts
