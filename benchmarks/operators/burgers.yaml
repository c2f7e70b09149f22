# From a random velocity at the start to the fronts that it steepens into.
domain: {x: [0, 1], t: [0, 1]}
inputs: {f: {of: x, length: 0.3, scale: 0.5, sensors: 50}}
equations: [u_t + u*u_x = 0.02*u_xx]
conditions: [u = f*sin(pi*x) at t = 0, u = 0 on boundary]
