_target_: bumpcli.training.loggers.MlFlow
name: mlflow
experiment: bump
tracking_uri: null # MLFLOW_TRACKING_URI, or else mlflow.db in the working folder
