"""Where bumps start, in a chart's inputs.

A bump is a smooth bell, with no ridges along its axes, when it is sharp and its outer neuron stays
below ½. `peak` is that neuron's input at the centre. The lower it is, the nearer the bell comes to a
Gaussian, which suits linear solves; a higher one leaves the heights near 1, which suits Adam.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.models.bump import BumpNet, grid_points


class Bell(NamedTuple):
    sharpness: float
    peak: float

    def sizes(self, dim: int) -> tuple[float, float]:
        """The sides, and cells per standard deviation, from log ψ's curvature at the centre."""
        p, peak = self
        top = (2 * dim - 1 + peak / p) / (2 * dim)  # tanh pr
        curvature = 8 * p**3 * top * (1 - top**2) / (1 + np.exp(2 * peak))
        return 2 * np.arctanh(top) / p, np.sqrt(curvature)


DEEP, SHALLOW = Bell(4.0, -2.0), Bell(1.5, -0.5)
MARGIN = 2.0  # how many widths a centre may stray beyond the box


def _bounds(centres: Array, widths: Array) -> tuple[Array, Array]:
    bound = np.maximum(np.abs(centres), 1) + MARGIN * np.minimum(widths, 1)
    return -bound, bound


def bells(centres: Array, widths: Array, outputs: int, bell: Bell, slopes: Array | float = 0.0) -> BumpNet:
    """`widths` are standard deviations."""
    sides, cells = bell.sizes(centres.shape[1])
    return BumpNet.placed(
        centres, cells * widths, sides, bell.sharpness, _bounds(centres, widths), outputs, slopes
    )


def bell_grid(
    counts: Sequence[int], extents: Array, widths: Array | float, outputs: int, bell: Bell
) -> BumpNet:
    """A grid over ±extents. Widths are in spacings, per axis or per bump and axis."""
    centres, spacing = grid_points(counts, -extents, extents, inset=0)
    return bells(centres, widths * spacing, outputs, bell)


def extents(counts: Sequence[int], rows: float) -> Array:
    """Rows of bumps beyond the walls: without them, a fit near a wall takes huge, cancelling heights."""
    spans = np.maximum(np.array(counts) - 1, 1)
    return spans / np.maximum(spans - 2 * rows, spans / 1.7)


def ridges(count: int, direction: Array, extent: float, width: float, outputs: int, bell: Bell) -> BumpNet:
    """Bumps side by side in the plane, each so long that it is constant along `direction`."""
    across = np.array([direction[1], -direction[0]]) / np.hypot(*direction)
    reach = np.abs(across).sum(keepdims=True)
    steps, spacing = grid_points([count], -extent * reach, extent * reach, inset=0)
    centres = steps / reach * np.where(across < 0, -1, 1)  # on the diagonal that crosses every ridge
    upright = abs(across[0]) >= abs(across[1])  # the first axis is (1, slope): keep the slope small
    slope = across[1] / across[0] if upright else direction[1] / direction[0]
    (side, cells), norm = bell.sizes(1), np.hypot(1, slope)
    cell = cells * width * spacing * norm
    sides = np.array([side / norm, 8 / cell[0] + 24 / bell.sharpness])[:: 1 if upright else -1]
    return BumpNet.placed(
        centres, cell, sides, bell.sharpness, _bounds(centres, width * spacing), outputs, slope
    )


def split_counts(total: float, shares: Array, least: int = 2) -> list[int]:
    """Counts per axis in proportion to `shares`, whose product is about `total`."""
    counts, free = np.full(len(shares), float(least)), np.ones(len(shares), bool)
    for _ in shares:
        if free.any():
            room = total / np.prod(counts[~free]) / np.prod(shares[free])
            counts[free] = np.maximum(least, shares[free] * room ** (1 / free.sum()))
            free &= counts > least
    return [round(count) for count in counts]
