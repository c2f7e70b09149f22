"""Where units start, in a chart's inputs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bumpcli.arrays import Array
from bumpcli.bells import Bell

DEEP, SHALLOW = Bell(4.0, -2.0), Bell(1.5, -0.5)
MOST_EXTENT = 1.7  # of the box: a coarse grid must keep most of its rows inside


def grid_points(counts: Sequence[int], lo: Array, hi: Array, inset: float) -> tuple[Array, Array]:
    """Points (count, dim) whose outer rows lie `inset` spacings inside the box, and the spacing."""
    spacing = (hi - lo) / np.maximum(np.asarray(counts) - 1 + 2 * inset, 1)
    steps = np.indices(tuple(counts)).reshape(len(counts), -1).T - (np.asarray(counts) - 1) / 2
    return (lo + hi) / 2 + steps * spacing, spacing


def extents(counts: Sequence[int], rows: float) -> Array:
    """Rows of bumps beyond the walls: without them, a fit near a wall takes huge, cancelling heights."""
    spans = np.maximum(np.array(counts) - 1, 1)
    return spans / np.maximum(spans - 2 * rows, spans / MOST_EXTENT)


def split_counts(total: float, shares: Array, least: int = 2) -> list[int]:
    """Counts per axis in proportion to `shares`, whose product is about `total`."""
    counts, free = np.full(len(shares), float(least)), np.ones(len(shares), bool)
    for _ in shares:
        if free.any():
            room = total / np.prod(counts[~free]) / np.prod(shares[free])
            counts[free] = np.maximum(least, shares[free] * room ** (1 / free.sum()))
            free &= counts > least
    return [round(count) for count in counts]
