_target_: bumpcli.networks.collocation.samplers.ResidualSampler
name: residual
power: 1.0 # the density of points is |residual|^power over its mean, plus the floor
floor: 1.0
