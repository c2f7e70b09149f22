"""Where the two ends of a periodic axis meet, when there are several materials.

The section at the upper end is shared out among pairs of zones: one that lies there, and one that lies at the
lower end. Copies of the outlines, moved on by one period, tell the second.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from bumpcli import limits
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import SAME, SEAM, Cutter, Points
from bumpcli.geometry.shapes import Ball, Cuboid, Mesh, Polygon, Shape, bounds_of
from bumpcli.patches.cutters import cutter_of
from bumpcli.patches.tree import Tree
from bumpcli.problems.problem import Problem


class Seam:
    def __init__(self, problem: Problem, axis: int) -> None:
        assert problem.materials is not None
        self.problem, self.axis, self.patterns = problem, axis, problem.materials.patterns
        domain, outlines = problem.domain, problem.materials.outlines
        bounds = [bounds_of(shape, domain) for shape in outlines]
        self.at_the_last = [k for k, box in enumerate(bounds) if box.hi[axis] >= domain.hi[axis]]
        self.at_the_first = [k for k, box in enumerate(bounds) if box.lo[axis] <= domain.lo[axis]]
        self.depth = SEAM * domain.size[axis]  # at which both ends are read
        period = domain.size[axis] - 2 * self.depth
        self.outlines = [outlines[k] for k in self.at_the_last]
        self.outlines += [_moved(outlines[k], axis, period) for k in self.at_the_first]
        limits.require(len(self.outlines), limits.MATERIALS - 2, "outlines at the periodic ends")
        self._cutter = cache(self._cutter_for)

    def _cutter_for(self, last: int, first: int) -> Cutter | None:
        """For two zones; None if either is inside an outline that does not reach its end."""
        bits = []
        for zone, reaching in ((last, self.at_the_last), (first, self.at_the_first)):
            pattern = int(self.patterns[zone])
            if pattern & ~sum(1 << k for k in reaching):
                return None
            bits += [pattern >> k & 1 for k in reaching]
        return cutter_of(self.problem, self.outlines, sum(bit << k for k, bit in enumerate(bits)))

    def between(self, tree: Tree, last: int, first: int, count: int, exact: bool) -> Points:
        """A quadrature on what two patches share, at the upper end. It is empty if they share nothing."""
        cutter, end = self._cutter(tree.zone[last], tree.zone[first]), self.problem.domain.hi[self.axis]
        if cutter is None:
            return Points(np.zeros((self.problem.dim, 0)), np.zeros(0))
        shared = Box(np.maximum(tree.lo[last], tree.lo[first]), np.minimum(tree.hi[last], tree.hi[first]))
        x, weight = cutter.filling(
            shared.between(self.axis, end - self.depth, end - self.depth), count, exact
        )
        whole = shared.size[[k for k in self.problem.space if k != self.axis]].prod()
        kept = len(weight) if weight.sum() > SAME**0.5 * whole else 0
        x[self.axis] = end
        return Points(x[:, :kept], weight[:kept])


def _moved(shape: Shape, axis: int, distance: float) -> Shape:
    step = distance * (np.array(shape.axes) == axis)
    if isinstance(shape, Ball):
        return replace(shape, centre=shape.centre + step)
    if isinstance(shape, Polygon):
        return replace(shape, corners=shape.corners + step)
    if isinstance(shape, Mesh):
        return replace(shape, vertices=shape.vertices + step)
    assert isinstance(shape, Cuboid)
    box = shape.box
    return replace(shape, box=box.between(axis, box.lo[axis] + distance, box.hi[axis] + distance))
