# From the logarithm of a permeability to the pressure under even rain.
domain: {x: [0, 1], y: [0, 1]}
inputs: {f: {of: [x, y], length: 0.3, scale: 0.5}}
equations: [div(exp(f)*grad(u)) = -1]
conditions: [u = 0 on boundary]
