_target_: bumpcli.networks.optimizers.lbfgs.LbfgsAlgorithm
name: lbfgs
memory: 50
