# The Korteweg–de Vries equation, as JAX-PI states it: a cosine breaks up into solitons.
domain: {x: [-1, 1], t: [0, 1]}
constants: {mu: 0.022}
equations:
  - u_t + u*u_x + mu^2*u_xxx = 0
conditions:
  - u = cos(pi*x) at t = 0
  - periodic in x
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
