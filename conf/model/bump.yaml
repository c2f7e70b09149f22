name: bump
grid: null # bumps per axis
# Setting either of these gives every bump that shape, in cells, in place of a raced start.
sides: null
sharpness: null
