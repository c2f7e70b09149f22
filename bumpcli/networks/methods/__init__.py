"""Each method's plan: all that it does between the start and the end of training."""
