_target_: my_parts.Plateau
patience: 2000
