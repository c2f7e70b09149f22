# Laplace's equation on a square with four cold holes: PINNacle's classic Poisson problem.
domain: {x: [-0.5, 0.5], y: [-0.5, 0.5]}
shapes:
  north_east: {center: [0.3, 0.3], radius: 0.1}
  north_west: {center: [-0.3, 0.3], radius: 0.1}
  south_east: {center: [0.3, -0.3], radius: 0.1}
  south_west: {center: [-0.3, -0.3], radius: 0.1}
region: box - north_east - north_west - south_east - south_west
equations:
  - u_xx + u_yy = 0
conditions:
  - u = 1 on box
  - u = 0 on rest
reference: patches

solver:
  bump/spinn/mlp: {grow.enabled: false}
