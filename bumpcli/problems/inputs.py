"""An operator's input function: a Gaussian random field, read at evenly spaced sensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array


@dataclass(frozen=True)
class InputFunction:
    """Covariance scale² exp(-d² / (2 length²)) along one coordinate."""

    symbol: Symbol
    axis: int
    sensors: Array
    length: float
    scale: float

    @cached_property
    def modes(self) -> Array:
        """Karhunen–Loève modes (modes, sensors), strongest first: a draw is normal numbers @ modes."""
        distance = (self.sensors[:, None] - self.sensors) / self.length
        variances, shapes = np.linalg.eigh(np.exp(-0.5 * distance**2))
        keep = np.flatnonzero(variances > 1e-12 * variances[-1])[::-1]
        signs = np.sign(shapes[0, keep])  # LAPACK's choice differs between machines
        return self.scale * (shapes[:, keep] * signs * np.sqrt(variances[keep])).T

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self.modes))) @ self.modes

    def at(self, readings: Array, x: Array) -> Array:
        """Interpolate readings (..., sensors) to points x (dim, count)."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.sensors, readings, axis=-1)(x[self.axis])

    def novelty(self, readings: Array) -> float:
        """Size in standard deviations of the field, per mode: near 1 for a typical draw.

        Modes too faint to matter, and anything outside their span, count against a floor of 1% noise.
        """
        covariance = self.modes.T @ self.modes + (0.01 * self.scale) ** 2 * np.eye(len(readings))
        expected = np.trace(np.linalg.solve(covariance, self.modes.T @ self.modes))
        return float(np.sqrt(readings @ np.linalg.solve(covariance, readings) / expected))
