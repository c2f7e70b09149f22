"""Physics-informed training (the paper's Bump-PINN)."""
