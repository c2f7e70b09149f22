_target_: bumpcli.networks.models.bump.BumpArchitecture
name: bump
grid: null # bumps per axis
count: null # bumps that start scattered, in place of a grid; the default beyond five coordinates
# Setting either of these gives every bump that shape, in cells, in place of a raced start.
sides: null
sharpness: null
sigmoid: null # tanh, erf or algebraic
freeze: null # a list of centres, sides, orientation and sharpness: these stay as they start
