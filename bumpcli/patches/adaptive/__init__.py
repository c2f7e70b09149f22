"""The patch solver's decisions: one loop, and what its steps mean for each kind of problem."""
