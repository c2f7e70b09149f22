# A steel block: oil at 150 °C runs through one bore, water at 20 °C through another, and air cools the top.
domain: {x: [0, 0.1], y: [0, 0.06], z: [0, 0.04]}
unknowns: [T]
constants: {k: 45, h_oil: 2000, h_water: 4000, h_air: 500}
shapes:
  oil: {center: [0.03, 0.03], radius: 0.01, axes: [x, y]}
  water: {center: [0.075, 0.02], radius: 0.008, axes: [x, z]}
region: box - oil - water
equations:
  - laplacian(T) = 0
conditions:
  - k*dT/dn = h_oil*(150 - T) on oil
  - k*dT/dn = h_water*(20 - T) on water
  - k*dT/dn = h_air*(20 - T) at z = 0.04
  - dT/dn = 0 on rest
quantities:
  power: integral(k*dT/dn) on oil
solver:
  all: {trainer.tolerance: 1.0e-4}
