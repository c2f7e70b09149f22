_target_: bumpcli.networks.collocation.weightings.GradientWeighting
name: gradient
memory: 0.9 # the share of the old weights that is kept
