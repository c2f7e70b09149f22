"""One network, trained as in the paper: its models, kernels, objectives, optimizers and methods."""
