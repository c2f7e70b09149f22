_target_: bumpcli.training.loggers.TensorBoard
name: tensorboard
