# A block stands on a heater that covers only part of its floor.
domain: {x: [0, 2], y: [0, 1]}
unknowns: [T]
equations:
  - laplacian(T) = 0
conditions:
  - T = 80 at y = 0, 0.5 < x < 1
  - T = 20 at y = 1
  - dT/dn = 0 on rest
quantities:
  power: -integral(dT/dn) at y = 1
