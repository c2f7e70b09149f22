# A quarter of the elliptic plate of NAFEMS LE10, under 1 MPa, and held all over its rim. Lengths are in metres.
domain: {x: [0, 3.25], y: [0, 2.75], z: [-0.3, 0.3]}
unknowns: [u, v, w]
constants: {E: 2.1e+5, nu: 0.3, G: E/(2 + 2*nu), lame: 2*G*nu/(1 - 2*nu)}
shapes:
  rim: {center: [0, 0], radii: [3.25, 2.75], axes: [x, y]}
  hole: {center: [0, 0], radii: [2, 1], axes: [x, y]}
region: rim - hole
define:
  dilation: u_x + v_y + w_z
  Sx: "[lame*dilation + 2*G*u_x, G*(u_y + v_x), G*(u_z + w_x)]"
  Sy: "[G*(v_x + u_y), lame*dilation + 2*G*v_y, G*(v_z + w_y)]"
  Sz: "[G*(w_x + u_z), G*(w_y + v_z), lame*dilation + 2*G*w_z]"
  traction: "[dot(Sx, n), dot(Sy, n), dot(Sz, n)]"
equations:
  - "[div(Sx), div(Sy), div(Sz)] = [0, 0, 0]"
conditions:
  - "[u, v, w] = [0, 0, 0] on rim"
  - "[u, dot(Sy, n), dot(Sz, n)] = [0, 0, 0] at x = 0"
  - "[dot(Sx, n), v, dot(Sz, n)] = [0, 0, 0] at y = 0"
  - traction = [0, 0, -1] at z = 0.3
  - traction = [0, 0, 0] on rest
quantities:
  stress: lame*dilation + 2*G*v_y at x = 2, y = 0, z = 0.3
