_target_: bumpcli.training.loggers.WeightsAndBiases
name: wandb
project: bump
