enabled: true
max_parameters: 3000 # per window
windows: null # of time; null chooses them
