# Robertson's stiff kinetics: the second species stays below 4e-5, and settles in a thousandth of a second.
domain: {t: [0, 40]}
unknowns: [a, b, c]
equations:
  - a_t = -0.04*a + 1e4*b*c
  - b_t = 0.04*a - 1e4*b*c - 3e7*b^2
  - c_t = 3e7*b^2
conditions:
  - a = 1 at t = 0
  - b = 0 at t = 0
  - c = 0 at t = 0
