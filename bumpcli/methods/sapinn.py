"""Self-adaptive weights (McClenny and Braga-Neto): the loss is Σ λ² r², and each λ ascends it."""

from bumpcli.arrays import Array
from bumpcli.methods.objective import LeastSquares


def ascent(objective: LeastSquares, weights: Array) -> Array:
    """∂loss/∂λ at the latest residuals, times the point count so that Adam's ε does not depend on it."""
    return (2 * objective.count) * weights * objective.last**2
