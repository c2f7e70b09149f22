name: spinn
grid: null # free nodes per axis
