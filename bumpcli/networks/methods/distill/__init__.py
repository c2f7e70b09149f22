"""A few sharp, local bumps that stand for another run's solution, and can be read."""
