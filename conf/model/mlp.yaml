name: mlp
layers: null # the width of each hidden layer
