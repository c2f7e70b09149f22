_target_: my_parts.Lion
lr: 1.0e-3
betas: [0.9, 0.99]
