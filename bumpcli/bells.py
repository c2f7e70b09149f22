"""The sigmoids that a bump may be made of, and bumps in the shape of bells, which all solvers start from.

A bump is a smooth bell, with no ridges along its axes, when it is sharp and its outer neuron stays
below ½. `peak` is that neuron's input at the centre. The lower it is, the nearer the bell comes to a
Gaussian, which suits linear solves; a higher one leaves the heights near 1, which suits Adam.
"""

from typing import Any, NamedTuple

import numpy as np


class Sigmoid:
    """tanh, as in the paper. Each is odd, and rises from -1 to 1."""

    def __call__(self, xp: Any, q: Any) -> Any:
        """`xp` is NumPy or PyTorch."""
        return xp.tanh(q)

    def inverse(self, value: float) -> float:
        return np.arctanh(value)

    def bend(self, value: float) -> float:
        """-σ″, where σ has this value."""
        return 2 * value * (1 - value**2)

    def log_rise(self, q: Any) -> Any:
        """log ½(1 + σ), with all its digits far below zero."""
        return -np.logaddexp(0, -2 * q)

    def log_slope(self, q: float) -> float:
        """The derivative of that."""
        return 2 / (1 + np.exp(2 * q))


class Erf(Sigmoid):
    def __call__(self, xp: Any, q: Any) -> Any:
        return (_special() if xp is np else xp).erf(q)

    def inverse(self, value: float) -> float:
        return _special().erfinv(value)

    def bend(self, value: float) -> float:
        q = self.inverse(value)
        return 4 * q * np.exp(-q * q) / np.sqrt(np.pi)

    def log_rise(self, q: Any) -> Any:
        return _special().log_ndtr(np.sqrt(2) * q)

    def log_slope(self, q: float) -> float:
        return 2 / np.sqrt(np.pi) / _special().erfcx(-q)


class Algebraic(Sigmoid):
    def __call__(self, xp: Any, q: Any) -> Any:
        return q / (1 + q * q) ** 0.5

    def inverse(self, value: float) -> float:
        return value / np.sqrt(1 - value**2)

    def bend(self, value: float) -> float:
        return 3 * value * (1 - value**2) ** 2

    def log_rise(self, q: Any) -> Any:
        return np.arcsinh(q) - np.log(2 * np.hypot(1, q))

    def log_slope(self, q: float) -> float:
        return (np.hypot(1, q) - q) / (1 + q * q)


TANH = "tanh"
SIGMOIDS = {TANH: Sigmoid(), "erf": Erf(), "algebraic": Algebraic()}


def _special() -> Any:
    import scipy.special  # slow to load, and seldom needed

    return scipy.special


class Bell(NamedTuple):
    sharpness: float
    peak: float
    sigmoid: str = TANH

    def sizes(self, dim: int) -> tuple[float, float]:
        """The sides, and cells per standard deviation, from log ψ's curvature at the centre."""
        p, sigmoid = self.sharpness, SIGMOIDS[self.sigmoid]
        top = (2 * dim - 1 + self.peak / p) / (2 * dim)  # σ(pr)
        curvature = 2 * p**3 * sigmoid.bend(top) * sigmoid.log_slope(self.peak)
        return 2 * sigmoid.inverse(top) / p, np.sqrt(curvature)
