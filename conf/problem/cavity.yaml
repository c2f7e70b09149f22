# Steady flow in a cavity, as PINNacle states it: the lid's speed is a parabola, and the Reynolds number is 100.
domain: {x: [0, 1], y: [0, 1]}
unknowns: [u, v, p]
constants: {Re: 100}
equations:
  - u*u_x + v*u_y + p_x = laplacian(u)/Re
  - u*v_x + v*v_y + p_y = laplacian(v)/Re
  - u_x + v_y = 0
conditions:
  - u = 4*x*(1 - x) at y = 1
  - u = 0 at y = 0
  - u = 0 at x = 0
  - u = 0 at x = 1
  - v = 0 on boundary
  - p = 0 at x = 0, y = 0
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
