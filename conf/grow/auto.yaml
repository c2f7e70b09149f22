# On wherever it can be, unless the problem keeps a fixed size.
enabled: null
max_parameters: 3000 # per window
windows: null # of time; null chooses them
