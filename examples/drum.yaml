# The lowest frequencies of a round drum. Most come in pairs.
domain: {x: [-1, 1], y: [-1, 1]}
shapes:
  skin: {center: [0, 0], radius: 1}
region: skin
eigenvalue: {name: omega, count: 6}
equations:
  - Δu + omega^2*u = 0
conditions:
  - u = 0 on skin
