name: pinn
condition_weight: null # of the conditions against the equations, after scaling
