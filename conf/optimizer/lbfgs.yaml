name: lbfgs
memory: 50
