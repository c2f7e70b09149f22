"""An operator's input function: a Gaussian random field, or a data set's samples, at a grid of sensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array

FAINTEST = 1e-12  # of the strongest mode's variance: below this, a mode is rounding
NOISE = 0.01  # of the scale: in a user's function, anything smaller is taken for noise

Spline = Callable[[Array, tuple[int, ...]], Array]  # points, and the axes of a derivative, to its values


@dataclass(frozen=True)
class InputFunction:
    """Covariance scale² exp(-d² / (2 length²)). Readings are flat, the last axis running fastest."""

    symbol: Symbol
    axes: tuple[int, ...]
    lines: tuple[Array, ...]  # the sensors along each of those
    length: float
    scale: float

    @property
    def mean(self) -> Array | float:
        return 0.0

    @property
    def noise(self) -> float:
        """At one sensor."""
        return NOISE * self.scale

    @cached_property
    def sensors(self) -> Array:
        """Shape (count, axes)."""
        return np.stack(np.meshgrid(*self.lines, indexing="ij"), axis=-1).reshape(-1, len(self.axes))

    @cached_property
    def modes(self) -> Array:
        """Karhunen–Loève modes (modes, sensors), strongest first: a draw is normal numbers @ modes."""
        modes = reduce(np.kron, (_modes_along(line, self.length) for line in self.lines))
        variances = np.sum(modes**2, axis=1)
        order = np.argsort(-np.log(variances).round(2), kind="stable")  # rounding must not settle a tie
        return self.scale * modes[order[variances[order] > FAINTEST * variances.max()]]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self.modes))) @ self.modes

    def spline(self, readings: Array, lines: Sequence[Array] | None = None) -> Spline:
        """The cubic through readings (..., count), taken at the sensors or on the grid of other `lines`."""
        return grid_spline(self.axes, lines or self.lines, readings)

    def read(self, lines: Sequence[Array], values: Array) -> Array:
        """The readings of functions that have these values (..., count) on the grid of `lines`."""
        x = np.zeros((max(self.axes) + 1, len(self.sensors)))
        x[list(self.axes)] = self.sensors.T
        return self.spline(values, lines)(x, ())

    def novelty(self, readings: Array) -> Array:
        """Size in standard deviations of the field, per mode: near 1 for a typical draw.

        Modes too faint to matter, and anything outside their span, count against a floor of noise.
        """
        readings, variances, noise = readings - self.mean, np.sum(self.modes**2, axis=1), self.noise**2
        explained = (readings @ self.modes.T) ** 2 @ (1 / (variances + noise))
        squares = np.maximum(np.sum(readings**2, axis=-1) - explained, 0) / noise
        return np.sqrt(squares / np.sum(variances / (variances + noise)))


@dataclass(frozen=True)
class SampledFunction(InputFunction):
    """Known only by its samples. Its modes are their principal components."""

    samples: Array

    @cached_property
    def mean(self) -> Array:
        return self.samples.mean(axis=0)

    @cached_property
    def modes(self) -> Array:
        return _principal(self.samples - self.mean)

    @cached_property
    def noise(self) -> float:
        """What the modes of half the samples leave of the other half, if that is more."""
        modes, others = _principal(self.samples[::2] - self.mean), self.samples[1::2] - self.mean
        explained = np.sum((others @ modes.T) ** 2 / np.sum(modes**2, axis=1))
        return max(NOISE * self.scale, np.sqrt(max(np.sum(others**2) - explained, 0) / others.size))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.choice(self.samples, count)


def _principal(rows: Array) -> Array:
    _, values, shapes = np.linalg.svd(rows / np.sqrt(len(rows)), full_matrices=False)
    keep = values**2 > FAINTEST * values[0] ** 2
    return values[keep, None] * shapes[keep]


def grid_spline(axes: tuple[int, ...], lines: Sequence[Array], readings: Array) -> Spline:
    """The cubic through values (..., count) on a grid, whose lines run along these axes."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    batch = readings.shape[:-1]
    coefficients, knots, degrees = readings.T.reshape(*map(len, lines), -1), list[Array](), list[int]()
    for k, line in enumerate(lines):
        along = make_interp_spline(line, coefficients, k=min(3, len(line) - 1), axis=k)
        coefficients, knots, degrees = np.moveaxis(along.c, 0, k), [*knots, along.t], [*degrees, along.k]
    spline = NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), tuple(degrees))

    def at(x: Array, by: tuple[int, ...]) -> Array:
        points = np.stack(np.broadcast_arrays(*(x[axis] for axis in axes)), axis=-1)
        values = spline(points.reshape(-1, len(axes)), nu=[by.count(axis) for axis in axes])
        return values.T.reshape(*batch, *points.shape[:-1])

    return at


def _modes_along(line: Array, length: float) -> Array:
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * ((line[:, None] - line) / length) ** 2))
    keep = np.flatnonzero(variances > FAINTEST * variances[-1])[::-1]
    signs = np.sign(shapes[0, keep])  # LAPACK's choice differs between machines
    return (shapes[:, keep] * signs * np.sqrt(variances[keep])).T
