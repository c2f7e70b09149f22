name: auto
rate: null # Adam's
momentum: null
decay: 0.9
decay_steps: null
