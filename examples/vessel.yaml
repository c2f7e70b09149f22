# The round end of a steel gas cylinder, under 20 MPa. Millimetres and MPa.
coordinates: cylindrical
domain: {r: [0, 110], z: [-200, 110]}
unknowns: [u, w]
constants: {E: 210.0e+3, nu: 0.3, p: 20}
shapes:
  dome: {center: [0, 0], radius: 110}
  tube: {box: {z: [-200, 0]}}
  hollow: {center: [0, 0], radius: 95}
  bore: {box: {r: [0, 95], z: [-200, 0]}}
region: dome + tube - hollow - bore
define:
  strain: sym(grad([u, w]))
  sigma: E/(1 + nu)*(strain + nu/(1 - 2*nu)*trace(strain)*identity)
equations: [div(sigma) = 0]
conditions:
  - dot(sigma, n) = -p*n on hollow
  - dot(sigma, n) = -p*n at r = 95
  - w = 0 at z = -200
  - sigma[r, z] = 0 at z = -200
  - dot(sigma, n) = 0 on rest
quantities:
  hoop: sigma[theta, theta] at r = 95, z = -200
  crown: sigma[r, r] at r = 0, z = 95
  ratio: hoop/crown
solver:
  all: {trainer.tolerance: 1.0e-4}
