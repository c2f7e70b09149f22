# Plane stress in a steel cantilever, bent by a couple at its end. SI units.
domain: {x: [0, 1], y: [-0.1, 0.1]}
unknowns: [u, v]
constants: {E: 2.0e+11, nu: 0.3, bend: 1.0e-3}
define:
  sxx: E/(1 - nu^2)*(u_x + nu*v_y)
  syy: E/(1 - nu^2)*(v_y + nu*u_x)
  sxy: E/(2*(1 + nu))*(u_y + v_x)
equations:
  - sxx_x + sxy_y = 0
  - sxy_x + syy_y = 0
conditions:
  - u = 0 at x = 0
  - v = -bend*nu*y^2/2 at x = 0
  - sxx = E*bend*y at x = 1
  - sxy = 0 at x = 1
  - syy = 0 on rest
  - sxy = 0 on rest
exact: {u: bend*x*y, v: -bend*(x^2 + nu*y^2)/2}
