"""Evolving the weights in time (the paper's Bump-EDNN)."""
