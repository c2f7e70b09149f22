# The paper's schedule.
enabled: true
fraction: 0.15 # of the units, lowest first
threshold: 0 # and any whose height is below this
every: null # steps: 2000 for adam, 500 for lbfgs, 10 for gauss_newton
times: 4
