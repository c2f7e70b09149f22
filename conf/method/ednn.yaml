# @package _global_
method:
  name: ednn
  evolve: heights # or all. An MLP always evolves all its weights.
  integrator: auto # rk3, or implicit; auto takes rk3 unless the problem is stiff
  step_tolerance: null
trainer:
  tolerance: 1.0e-3
