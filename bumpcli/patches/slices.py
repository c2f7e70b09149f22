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
TIED = 1e-3  # of their distance: two eigenvalues whose real parts are nearer cannot be parted by a floor


class Slice(NamedTuple):
    """It has the eigenvalues whose real parts lie between its floor and that of the next."""

    floor: float
    shift: complex


def block_size(count: int) -> int:
    return 2 * count + SPARE


def _height(values: Array) -> float:
    """The imaginary part of a shift for these."""
    return float(values.imag.min() + values.imag.max()) / 2


def _gaps(values: Array) -> Array:
    """From each value to the next, or 0 if no slice can end between them."""
    steps = np.diff(values)
    return np.abs(steps) * (steps.real > TIED * np.abs(steps))


def _end(values: Array, count: int) -> int:
    """How many of the first `count` values one shift below them can serve."""
    reaches = np.abs(values - complex(values[0].real, _height(values[:count])))
    overtaken = reaches[count:].min(initial=math.inf) < reaches[:count].max()  # by one that is not wanted
    if overtaken and (gaps := _gaps(values[:count])).any():
        return 1 + int(gaps.argmax())
    distances = np.abs(values[: block_size(count)] - values[0])
    slow = np.flatnonzero(distances[:count] > SLOW * distances.max())
    if not slow.size or len(values) < count + SPARE:  # in the second case, the block holds all that there are
        return count
    gaps = _gaps(values[: slow[0] + 1])
    return 1 + int(gaps.argmax()) if gaps.max() > WIDE * distances.max() else count


def sliced(values: Array, count: int, before: Sequence[Slice]) -> list[Slice]:
    """Slices for the lowest `count` of these eigenvalues. A shift from `before` is kept while it serves."""
    values, floor, slices = np.sort(values), -math.inf, []
    while True:
        lowest = values[0].real
        span = np.abs(values[: count + SPARE] - values[0]).max() or abs(values[0] - before[-1].shift) / BELOW
        end = _end(values, count)
        height = _height(values[:end])
        level = (own.shift for own in before if abs(own.shift.imag - height) <= BELOW * span)
        serving = (shift for shift in level if 1 / DRIFT < (lowest - shift.real) / span / BELOW < DRIFT)
        below = float(lowest - BELOW * span)
        slices.append(Slice(floor, next(serving, complex(below, height) if height else below)))
        if end == count:
            return slices
        floor = float(values[end - 1 : end + 1].real.mean())
        values, count = values[end:], count - end
