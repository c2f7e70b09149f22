_target_: bumpcli.networks.optimizers.gauss_newton.GaussNewtonAlgorithm
name: gauss_newton
