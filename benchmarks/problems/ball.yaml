# A screened field in a ball, with its flux given.
domain: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
shapes:
  ball: {center: [0, 0, 0], radius: 1}
region: ball
define: {g: exp(2*x)*cos(y + z)}
equations:
  - u_xx + u_yy + u_zz = 2*u
conditions:
  - u_n = g_n on ball
exact: g
