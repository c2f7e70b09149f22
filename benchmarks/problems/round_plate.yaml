# A clamped round plate under pressure: fourth order, SI units.
domain: {x: [-0.3, 0.3], y: [-0.3, 0.3]}
unknowns: [w]
constants: {D: 2400, q: 5000}
shapes:
  plate: {center: [0, 0], radius: 0.3}
region: plate
equations:
  - D*(w_xxxx + 2*w_xxyy + w_yyyy) = q
conditions:
  - w = 0 on boundary
  - w_n = 0 on boundary
exact: q/(64*D)*(0.09 - x^2 - y^2)^2
