# Laplace's equation at a re-entrant corner, where the gradient is infinite.
domain: {x: [-1, 1], y: [-1, 1]}
shapes:
  notch: {box: {x: [-1, 0], y: [-1, 0]}}
region: box - notch
define:
  g: (x^2 + y^2)^(1/3)*cos(2/3*atan2(y - x, x + y))
equations:
  - u_xx + u_yy = 0
conditions:
  - u = g on boundary
exact: g
