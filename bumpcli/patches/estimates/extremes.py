"""Find where a function is largest on a place, and how much larger it might still be.

Each cell is sampled, and every sample that could lie beside the top starts a climb. A climb draws a cloud of
points about its best so far, lands it on the walls, and shrinks it. It stays in its cell, where the function
is smooth, so each side of an interface has its own. A climb that cannot catch up with the best is given up.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside, lattice
from bumpcli.patches import quadrature
from bumpcli.patches.estimates.cells import Cell, Values
from bumpcli.patches.estimates.landing import Landing
from bumpcli.system.budget import on_time

HIDDEN = 0.3  # of the range of a cell's samples: the most that the function may rise between them
# The half-width of a first cloud, as a share of a cell: more than the gap between two samples
FIRST_REACH = 0.2
LAST_REACH = 1e-10
PEAKS = 4  # the most climbs in one cell
CLOUD = 48  # points for each axis
ZOOM = 0.4  # the factor on the reach, unless the best point was in the cloud's outer part
OUTER = 0.7  # of the reach
MOST_STEPS = 80
CROWD, FEW = 64, 3  # climbs: those that go on after two steps, and are then halved every two, down to a few
STRIDES = 2.0 ** np.arange(-2, 6)  # multiples of the way that a climb has lately come, which follow a ridge
MEMORY = 4  # the steps that make up that way
RUNNERS_UP = 0.8  # the quantile of a cloud's values whose distance from the best tells what is left to gain


@cache
def _offsets(dim: int) -> Array:
    """(steps, dim, points), between -1 and 1. Each step has others."""
    return np.array(np.split(2 * lattice(dim, MOST_STEPS * CLOUD * dim) - 1, MOST_STEPS, axis=1))


@dataclass
class Climb:
    cell: Cell
    place: Inside
    function: Values  # its first row
    value: float
    x: Array  # (dim, 1)
    normal: Array
    potential: float  # it can gain no more than this
    doubt: float = math.inf  # and is likely to gain less than this
    reach: float = FIRST_REACH
    trail: list[Array] = field(default_factory=list)
    landing: Landing | None = None

    def finished(self, enough: float) -> bool:
        settled = bool(self.trail) and self.potential <= enough
        return settled or self.reach < LAST_REACH or len(self.trail) == MOST_STEPS

    def step(self) -> None:
        on_time()
        if self.landing is None:
            box = quadrature.section(self.place, self.cell.box)
            assert box is not None
            self.landing = Landing(self.cell.cutter, self.place, box)
        reach = self.reach * self.landing.box.size[:, None]
        cloud = self.x + reach * _offsets(len(self.x))[len(self.trail)]
        self.trail.append(self.x)
        x, normal = self.landing(cloud)
        around = x.shape[1]
        if (way := self.x - self.trail[-MEMORY:][0]).any() and not self.landing.sheets:
            x, normal = map(np.hstack, zip((x, normal), self.landing(self.x + way * STRIDES), strict=True))
        values = _finite(self.function(self.cell.slab, self.cell.leaf, x, normal)[0]) if x.size else x[0]
        if values.max(initial=-np.inf) > self.value:
            best = [values.argmax()]
            self.value, self.x, self.normal = values.max(), x[:, best], normal[:, best]
        if (seen := values[:around][np.isfinite(values[:around])]).size:
            self.potential, self.doubt = self.value - np.quantile(seen, [0, RUNNERS_UP])
        if np.all(np.abs(self.x - self.trail[-1]) <= OUTER * reach + self.landing.aside):
            self.reach *= ZOOM


def _finite(values: Array) -> Array:
    """Where the function has no value, it is least."""
    return np.where(np.isfinite(values), values, -np.inf)


def starts(cell: Cell, place: Inside, function: Values) -> Iterator[Climb]:
    """At the cell's best sample, and at others that are the best in their neighbourhoods."""
    x, _, normal = quadrature.rule(cell.cutter, place, cell.box, cell.most)
    if not x.size:
        return
    values, unit = _finite(function(cell.slab, cell.leaf, x, normal)[0]), cell.box.unit(x)
    open_ = np.isfinite(values)
    potential = HIDDEN * float(np.ptp(values[open_])) if open_.any() else 0.0
    for _ in range(PEAKS):
        if not open_.any():
            return
        k = np.flatnonzero(open_)[values[open_].argmax()]
        near = np.abs(unit - unit[:, [k]]).max(axis=0) < FIRST_REACH
        open_ &= ~near
        if values[k] >= values[near].max():
            yield Climb(cell, place, function, values[k], x[:, [k]], normal[:, [k]], potential)


def highest(cells: Iterable[Cell], place: Inside, function: Values, share: float) -> Climb | None:
    """To this share of the function's magnitude. None if it has no value anywhere."""
    climbs = [climb for cell in cells for climb in starts(cell, place, function)]
    if not climbs:
        return None
    best = max(climbs, key=lambda climb: climb.value)
    enough = share * max(abs(best.value), best.potential)
    for step in range(MOST_STEPS):
        climbs = [
            own for own in climbs if own.value + own.potential >= best.value and not own.finished(enough)
        ]
        if step >= 2:
            climbs.sort(key=lambda climb: -climb.value - climb.doubt)
            del climbs[max(FEW, CROWD >> (step // 2 - 1)) :]
        for climb in climbs:
            if climb is best or climb.value + climb.potential > best.value + enough:
                climb.step()
                best = max(best, climb, key=lambda climb: climb.value)
    return best
