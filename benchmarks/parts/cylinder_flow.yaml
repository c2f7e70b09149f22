# Schäfer and Turek's benchmark 2D-1: a cylinder just off the middle of a channel, at a Reynolds number of 20.
domain: {x: [0, 2.2], y: [0, 0.41]}
unknowns: [u, v, p]
constants: {nu: 1.0e-3, mean: 0.2, diameter: 0.1, head: mean^2*diameter/2}
shapes:
  post: {center: [0.2, 0.2], radius: 0.05}
region: box - post
equations:
  - dot([u, v], grad(u)) + p_x = nu*Δu
  - dot([u, v], grad(v)) + p_y = nu*Δv
  - div([u, v]) = 0
conditions:
  - "[u, v] = [6*mean*y/0.41*(1 - y/0.41), 0] at x = 0"
  - "[nu*u_x - p, v_x] = [0, 0] at x = 2.2"
  - "[u, v] = [0, 0] on rest"
quantities:
  drag: integral(dot([p, 0] - nu*grad(u), n))/head on post
  lift: integral(dot([0, p] - nu*grad(v), n))/head on post
