"""What an integral over an unbounded axis misses, if its integrand falls off like a low power.

In the solver's coordinate such an integrand is infinite at the end of the axis. No polynomial in the last
patch follows it, so the two solutions miss about the same part. But its integrals over shells, each half as
far from the end as the last, form a geometric series, whose sum says what lies beyond them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.patches.estimates.cells import Cell
from bumpcli.patches.tree import SLACK
from bumpcli.problems.expressions.chart import Chart

SHELLS = 4.0, 8.0, 16.0, 32.0  # their bounds, as distances from the end in widths of the last cell
SINGULAR = 0.55  # a ratio of two shells above this shows an infinite integrand; a smooth one gives 1/2
SLOWEST_RATIO = 0.99  # at which the series is summed
STEADY = 0.1  # two ratios that differ by a larger share belong to no power


def beyond(shells: Array) -> float | None:
    """The sum of all shells nearer the end than these three, the nearest first. None unless it is slow."""
    with np.errstate(all="ignore"):
        nearer, farther = shells[:-1] / shells[1:]
    if not (nearer > SINGULAR and abs(nearer - farther) < STEADY * nearer):
        return None
    ratio = min(nearer, SLOWEST_RATIO)
    return float(shells[0] * ratio / (1 - ratio))


def _between(cells: Sequence[Cell], axis: int, bounds: Array) -> Iterator[Cell]:
    for cell in cells:
        lo = max(cell.box.lo[axis], bounds.min())
        hi = min(cell.box.hi[axis], bounds.max())
        if hi - lo > SLACK * np.ptp(bounds):
            yield replace(cell, box=cell.box.between(axis, lo, hi))


def missed(
    chart: Chart, place: Inside, cells: Sequence[Cell], integral: Callable[[Iterator[Cell]], float]
) -> float:
    """By how much the integral near each infinite end differs from the sum of the series."""
    total = 0.0
    for axis, stretch in chart.stretches.items():
        for inward, end, is_open in zip((1, -1), stretch.ends, stretch.open, strict=True):
            widths = [own.box.size[axis] for own in cells if end in (own.box.lo[axis], own.box.hi[axis])]
            if not is_open or axis in place.fixed or not widths or SHELLS[-1] * min(widths) > stretch.length:
                continue
            bounds = end + inward * min(widths) * np.r_[0, SHELLS]
            last, *shells = (integral(_between(cells, axis, np.array(own))) for own in pairwise(bounds))
            if (expected := beyond(np.array(shells))) is not None:
                total += abs(expected - last)
    return total
