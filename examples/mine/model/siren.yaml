_target_: my_parts.Siren
width: 16
depth: 2
frequency: 4.0 # of the first layer, for inputs from -1 to 1
