# Sound in a tube, closed at one end and lined at the other. The imaginary part of k is the damping.
domain: {x: [0, 1]}
unknowns: [p, q]
constants: {Z: 4 - 1j}
eigenvalue: {name: k, count: 3, near: 6}
equations:
  - p_x = 1j*k*q
  - q_x = 1j*k*p
conditions:
  - q = 0 at x = 0
  - p = Z*q at x = 1
