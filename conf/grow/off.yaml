enabled: false
windows: null
