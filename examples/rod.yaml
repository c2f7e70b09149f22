# A copper rod, warm in the middle, with both ends held at room temperature. SI units.
domain: {x: [0, 0.5], t: [0, 600]}
unknowns: [T]
constants: {alpha: 1.1e-4}
equations:
  - T_t = alpha*T_xx
conditions:
  - T = 293 + 80*sin(2*pi*x)^3 at t = 0
  - T = 293 on boundary
