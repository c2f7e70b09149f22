"""A problem with its settings, and what the trainer asks of any way to solve it."""
