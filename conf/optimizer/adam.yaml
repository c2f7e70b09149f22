name: adam
rate: null
momentum: null
decay: 0.9
decay_steps: null
