"""Boxes, and which of many overlap. Points have shape (dim, count)."""

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array

PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Box:
    lo: Array
    hi: Array

    @property
    def size(self) -> Array:
        return self.hi - self.lo

    def at(self, unit: Array) -> Array:
        return self.lo[:, None] + self.size[:, None] * unit

    def unit(self, x: Array) -> Array:
        return (x - self.lo[:, None]) / self.size[:, None]

    def contains(self, x: Array) -> Array:
        return np.all((x >= self.lo[:, None]) & (x <= self.hi[:, None]), axis=0)

    def between(self, axis: int | list[int], lo: Array | float, hi: Array | float) -> "Box":
        box = Box(self.lo.copy(), self.hi.copy())
        box.lo[axis], box.hi[axis] = lo, hi
        return box


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """All the numbers of several ranges: which range each is from, and the number."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def overlapping(lo: Array, hi: Array) -> Array:
    """The pairs (2, count) of boxes that touch, by sweep and prune. Their corners are rows."""
    sweeps = []
    for starts, ends in zip(lo.T, hi.T, strict=True):
        order = np.argsort(starts, kind="stable")
        sweeps.append((np.searchsorted(starts[order], ends[order], "right") - np.arange(len(lo)) - 1, order))
    counts, order = min(sweeps, key=lambda sweep: sweep[0].sum())
    found = []
    for block in np.array_split(np.arange(len(lo)), 1 + counts.sum() // PAIRS_AT_ONCE):
        owner, later = ranges(block + 1, counts[block])
        a, b = order[block[owner]], order[later]
        found.append(np.array([a, b])[:, ((lo[a] <= hi[b]) & (lo[b] <= hi[a])).all(axis=1)])
    return np.hstack(found)
