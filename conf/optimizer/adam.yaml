_target_: bumpcli.networks.optimizers.adam.AdamAlgorithm
name: adam
rate: null
momentum: null
decay: 0.9
decay_steps: null
