enabled: true
max_parameters: null # in one tree of patches
windows: null # of time; null chooses them
form: null # strong or weak; null chooses
