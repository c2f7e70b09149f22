# A null is filled from the problem's own `solver` entries, or else derived from the problem.
defaults:
  - _self_
  - problem: helmholtz
  - model: bump
  - method: pinn
  - optimizer: auto
  - scheduler: none
  - sampler: even
  - weighting: none
  - logger: none
  - callbacks: none
  - prune: "off"
  - grow: auto
  - experiment: null
  - override hydra/job_logging: disabled

seed: 0
device: auto
scaled: true # derive scales for coordinates, unknowns and residuals; the default of each switch of the recipe
init: null # a run folder, whose weights to start from
figures: true
overwrite: false

points:
  interior: null
  boundary: null # per side
  redraw: null # steps between new points; 0 keeps them

adapt: # what one network may change under Gauss–Newton; null allows it, unless you have fixed it
  stages: null # let the final time out by stages
  points: null # let the points follow the residual
  units: null # add bumps or nodes where they are needed, and drop those that are not
  max_parameters: null # 5000

weights: # on the loss of each entry of the problem's file, as in [1, 10]
  equations: null
  conditions: null

recipe: # our departures from the paper
  scale_coordinates: null
  scale_unknowns: null
  scale_residuals: null
  soft_start: null
  overhang: null
  solve_heights: null
  search: null
  turn: null
  log_time: null
  redraw: null
  momentum: null
  refit: null
  fit_forcing: null
  light_ridge: null
  staged: null

trainer:
  steps: null
  max_seconds: null
  max_gigabytes: null # of memory; null takes what the machine or the job has
  tolerance: null # on the estimated relative L2 error
  patience: null # steps without progress before stopping; 0 never stops
  checkpoint_seconds: 30
  precision: null # 32 or 64

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${oc.select:hydra.job.env_set.BUMP_RUN_TAG,0}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${oc.select:hydra.job.env_set.BUMP_RUN_TAG,0}-sweep
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: bumpcli.cli.train.Sweep
