# A bead gives off a drug into a stirred bath of ten times its volume, until the two are level.
coordinates: spherical
domain: {r: [0, 1], t: [0, 0.5]}
unknowns: [c, bath(t)]
equations:
  - c_t = laplacian(c)
  - 10*bath_t = -mean(c_t, r)
conditions:
  - c = 1 at t = 0
  - bath = 0 at t = 0
  - c_r = 4*(bath - c) at r = 1
quantities:
  released: 10*bath at t = 0.5
