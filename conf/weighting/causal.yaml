_target_: bumpcli.networks.collocation.weightings.CausalWeighting
name: causal
strictness: 100.0 # how well earlier times must be solved before later ones count
slices: 32 # of time
