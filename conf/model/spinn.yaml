_target_: bumpcli.networks.models.spinn.SpinnArchitecture
name: spinn
grid: null # free nodes per axis
count: null # nodes that start scattered, in place of a grid; the default beyond five coordinates
