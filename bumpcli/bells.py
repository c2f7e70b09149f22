"""Bumps in the shape of bells, which both the patches and the networks start from.

A bump is a smooth bell, with no ridges along its axes, when it is sharp and its outer neuron stays
below ½. `peak` is that neuron's input at the centre. The lower it is, the nearer the bell comes to a
Gaussian, which suits linear solves; a higher one leaves the heights near 1, which suits Adam.
"""

from typing import NamedTuple

import numpy as np


class Bell(NamedTuple):
    sharpness: float
    peak: float

    def sizes(self, dim: int) -> tuple[float, float]:
        """The sides, and cells per standard deviation, from log ψ's curvature at the centre."""
        p, peak = self
        top = (2 * dim - 1 + peak / p) / (2 * dim)  # tanh pr
        curvature = 8 * p**3 * top * (1 - top**2) / (1 + np.exp(2 * peak))
        return 2 * np.arctanh(top) / p, np.sqrt(curvature)
