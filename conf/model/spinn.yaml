_target_: bumpcli.networks.models.spinn.SpinnArchitecture
name: spinn
grid: null # free nodes per axis
