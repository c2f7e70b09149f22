# On wherever it can be, unless the problem keeps a fixed size.
enabled: null
max_parameters: null # in one tree of patches
windows: null # of time; null chooses them
form: null # strong or weak; null chooses
