# How long Brownian motion takes to leave a ball in 20 coordinates, on average. From the centre it is 1/20.
domain: {x: {count: 20, range: [-1, 1]}}
shapes: {ball: {center: 0, radius: 1}}
region: ball
equations: [laplacian(u)/2 = -1]
conditions: [u = 0 on boundary]
quantities: {centre: u at x = 0, average: mean(u)}
solver: {all: {trainer.tolerance: 1.0e-2}}
