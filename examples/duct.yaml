# The pressure gradient G that drives a given flow through a duct, whose outline is a table.
domain: {x: [0, 0.04], y: [0, 0.02]}
unknowns: [w]
constants: {mu: 1.0e-3, flow: 1.0e-5}
shapes:
  duct: {polygon: duct.csv}
region: duct
fit: {G: 1}
equations:
  - mu*laplacian(w) = -G
conditions:
  - w = 0 on duct
  - integral(w) = flow
quantities:
  fastest: maximum(w)
  drag: -integral(mu*dw/dn) on duct
