name: sapinn
condition_weight: null
weight_rate: null # of the ascent on the points' weights
