format_version: 3
seed: 0
device: auto
scaled: true
figures: false
points:
  interior: null
  boundary: null
  redraw: null
trainer:
  steps: 150
  max_seconds: null
  max_gigabytes: null
  tolerance: null
  patience: null
  checkpoint_seconds: 30
  precision: null
problem:
  file: adam_mlp.yaml
  domain:
    x:
    - 0
    - 1
  equations:
  - -u_xx = pi^2*sin(pi*x)
  conditions:
  - u = 0 on boundary
model:
  name: mlp
  layers:
  - 8
  - 8
method:
  name: sapinn
  condition_weight: null
  weight_rate: null
optimizer:
  name: adam
  rate: null
  momentum: null
  decay: 0.9
  decay_steps: null
prune:
  enabled: false
grow:
  enabled: false
  max_parameters: null
  windows: null
  form: null
overrides:
- problem=adam_mlp_0c1ed0e7
- figures=false
- optimizer=adam
- model=mlp
- model.layers=[8,8]
- method=sapinn
- trainer.steps=150
