# The s states of the hydrogen atom, in atomic units.
coordinates: spherical
domain: {r: [0, inf]}
unknowns: [psi]
eigenvalue: {name: E, count: 3}
equations: [-laplacian(psi)/2 - psi/r = E*psi]
conditions: [psi = 0 at r = inf]
