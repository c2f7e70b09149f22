"""Spectrum slicing: eigenvalues that lie far apart are found with a shift each.

Subspace iteration gains on an eigenvalue by the ratio of its distance from the shift to that of the first one
beyond the block. Seen from below a surface mode, all the others are about equally far, and it gains nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array

SPARE = 5  # vectors beyond twice the count: they speed the iteration, and stand guard against a skip
BELOW = 0.1  # a shift lies this share of its slice's span below the lowest eigenvalue there
DRIFT = 4  # a shift is kept, and its factors with it, until that share is off by this factor
SLOW = 0.8  # a ratio of distances at which a sweep gains too little
WIDE = 0.25  # of the block's reach: a slice may end only at so wide a gap


class Slice(NamedTuple):
    """It has the eigenvalues whose real parts lie between its floor and that of the next."""

    floor: float
    shift: complex


def block_size(count: int) -> int:
    return 2 * count + SPARE


def _end(values: Array, count: int) -> int:
    """How many of the first `count` values one shift below them can serve."""
    distances = np.abs(values[: block_size(count)] - values[0])
    slow = np.flatnonzero(distances[:count] > SLOW * distances.max())
    if not slow.size or len(values) < count + SPARE:  # in the second case, the block holds all that there are
        return count
    gaps = np.diff(values[: slow[0] + 1].real)
    return 1 + int(gaps.argmax()) if gaps.max() > WIDE * distances.max() else count


def sliced(values: Array, count: int, before: Sequence[Slice]) -> list[Slice]:
    """Slices for the lowest `count` of these eigenvalues. A shift from `before` is kept while it serves."""
    values, floor, slices = np.sort(values), -math.inf, []
    while True:
        lowest = values[0].real
        span = np.abs(values[: count + SPARE] - values[0]).max() or abs(values[0] - before[-1].shift) / BELOW
        serving = (
            own.shift for own in before if 1 / DRIFT < (lowest - own.shift.real) / span / BELOW < DRIFT
        )
        slices.append(Slice(floor, next(serving, float(lowest - BELOW * span))))
        if (end := _end(values, count)) == count:
            return slices
        floor = float(values[end - 1 : end + 1].real.mean())
        values, count = values[end:], count - end
