"""Operator learning (the paper's Bump-DeepONet)."""
