_target_: bumpcli.networks.models.mlp.MlpArchitecture
name: mlp
layers: null # the width of each hidden layer
