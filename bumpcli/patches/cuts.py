"""The part of a region that lies in a box: its extent, points that fill it, and points on its walls.

All of it comes from lines along the axes, which meet each surface at points known in closed form.
Boxes here may be flat along some axes. Time is carried along and plays no part.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import gauss, tensor_grid
from bumpcli.problems.geometry.regions import Region
from bumpcli.problems.geometry.shapes import Box, Surface

SAME = 1e-9  # of the domain: planes this close are one
PROBE_LINES = {1: 1, 2: 33, 3: 13}  # per axis, by spatial dimension; a piece between them is negligible
FEW_PROBE_LINES = 7  # in more dimensions
WORTH_TRIMMING = 0.8  # trim a box again while that leaves less than this of a side
TRIMMINGS = 6


class Points(NamedTuple):
    x: Array  # (dim, count)
    weight: Array  # their shares of the box, or of a side of it


class Cutter:
    def __init__(self, region: Region, space: list[int]) -> None:
        self.region, self.space, self.domain = region, space, region.domain
        self.surfaces = [surface for _, surface in region.surfaces]
        boxes = [surface.bounds(self.domain) for surface in self.surfaces]
        self.lo = np.array([box.lo for box in boxes]).reshape(len(boxes), len(self.domain.lo))
        self.hi = np.array([box.hi for box in boxes]).reshape(self.lo.shape)
        self.plain = len(region.shapes) == 1

    @cached_property
    def flat(self) -> Array:
        """For each surface, the axis that it is square to, or -1."""
        thin = self.hi - self.lo <= SAME * self.domain.size
        return np.where(thin.any(axis=1), thin.argmax(axis=1), -1)

    def slack(self, box: Box) -> Array:
        return np.minimum(SAME * self.domain.size, 1e-3 * box.size)

    def near(self, box: Box, closed: bool = False) -> Array:
        """The surfaces whose bounds reach into the box, or with `closed` also those that touch it."""
        slack = self.slack(box) * (-1 if closed else 1)
        reaches = (self.lo < box.hi - slack) & (self.hi > box.lo + slack)
        return np.flatnonzero(reaches[:, self.space].all(axis=1))

    def overlap(self, surface: int, box: Box) -> Box:
        return Box(np.clip(self.lo[surface], box.lo, box.hi), np.clip(self.hi[surface], box.lo, box.hi))

    def lines(self, box: Box, axis: int, nodes: Array, weights: Array) -> Points:
        """One point on each of a grid of lines along the axis."""
        spread = [k != axis and k in self.space and box.size[k] > 0 for k in range(len(box.lo))]
        unit = tensor_grid([(nodes + 1) / 2 if free else np.full(1, 0.5) for free in spread])
        weight = tensor_grid([weights if free else np.ones(1) for free in spread]).prod(axis=0)
        return Points(box.at(unit), weight)

    @cached_property
    def _probe(self) -> tuple[Array, Array]:
        count = PROBE_LINES.get(len(self.space), FEW_PROBE_LINES)
        return np.linspace(-1, 1, count) * (1 - 1e-6), np.full(count, 1 / count)

    def on_surface(self, index: int, box: Box, rule: tuple[Array, Array] | None = None) -> Points:
        """Points of a surface in the box. Lines along each axis share its area in proportion to nᵢ²."""
        surface, part, found = self.surfaces[index], self.overlap(index, box), []
        for axis in self.space if self.flat[index] < 0 else [self.flat[index]]:
            x, weight = self.lines(part, axis, *(rule or self._probe))
            weight = weight * np.prod(np.delete(part.size / box.size, axis))
            for along in surface.crossings(axis, x):
                met = (along > box.lo[axis]) & (along < box.hi[axis])
                points = x[:, met]
                points[axis] = along[met]
                found.append(Points(points, weight[met] * _squareness(surface, points, axis, box)))
        return Points(*map(np.hstack, zip(*found, strict=True)))

    def walls_in(self, box: Box, only_flat: bool = False) -> list[int]:
        """The surfaces that bound the region somewhere inside the box."""
        near = [] if self.plain else [k for k in self.near(box) if self.flat[k] >= 0 or not only_flat]
        return [k for k in near if self._bounding(k, box).size]

    def _bounding(self, index: int, box: Box) -> Array:
        x, normal = self.surfaces[index].nearest(self.on_surface(index, box).x)
        return x[:, self.region.outward(x, normal)[0]]

    def chords(self, box: Box, axis: int, x: Array) -> tuple[Array, Array, Array]:
        """The stretches of these lines that lie in the region: which line, from where, and to where."""
        (lo, hi), count = (box.lo[axis], box.hi[axis]), x.shape[1]
        met = [self.surfaces[k].crossings(axis, x) for k in self.near(box, closed=True)]
        ends = np.vstack([np.full(count, lo), np.full(count, hi), *met])
        ends = np.sort(np.clip(np.nan_to_num(ends, nan=hi), lo, hi), axis=0)
        piece, line = np.nonzero(np.diff(ends, axis=0) > SAME * box.size[axis])
        start, stop, middle = ends[piece, line], ends[piece + 1, line], x[:, line]
        middle[axis] = (start + stop) / 2
        inside = self.region.contains(middle)
        return line[inside], start[inside], stop[inside]

    def _free(self, box: Box) -> list[int]:
        return [k for k in self.space if box.size[k] > 0]

    def trim(self, box: Box) -> Box | None:
        """The box, shrunk to the part of the region in it; None if there is no such part."""
        if self.plain:
            return box
        if not self.walls_in(box):
            return box if self.region.contains(box.at(np.full((len(box.lo), 1), 0.5)))[0] else None
        return self.extent(box)

    def extent(self, box: Box) -> Box | None:
        """A sliver would leave most of a patch's functions undetermined, so a patch hugs its part."""
        for _ in range(TRIMMINGS):
            ends = []
            for axis in self._free(box):
                x = self.lines(box, axis, *self._probe).x
                line, *stops = self.chords(box, axis, x)
                for stop in stops:
                    ends.append(x[:, line])
                    ends[-1][axis] = stop
            points = np.hstack(ends)
            if not points.size:
                return None
            margin = box.size / max(1, len(self._probe[0]) - 1) * (len(self._free(box)) > 1)
            lo, hi = (
                np.maximum(points.min(axis=1) - margin, box.lo),
                np.minimum(points.max(axis=1) + margin, box.hi),
            )
            before, box = box, box.between(self.space, lo[self.space], hi[self.space])
            if np.all(box.size >= WORTH_TRIMMING * before.size):
                break
        return box

    def filling(self, box: Box, count: int) -> Points:
        """Gauss points on each chord of a Gauss grid of lines, along the axis that meets the walls most."""
        rule, best = gauss(count), None
        if not self._free(box):
            x = box.at(np.full((len(box.lo), 1), 0.5))
            return Points(x[:, self.region.touches(x)], np.ones(int(self.region.touches(x)[0])))
        for axis in self._free(box):
            lines = self.lines(box, axis, *rule)
            line, start, stop = self.chords(box, axis, lines.x)
            score = len(np.unique(line)), np.sum(stop - start < box.size[axis] * (1 - SAME))
            if best is None or score > best[0]:
                best = score, axis, lines, line, start, stop
        assert best is not None
        _, axis, lines, line, start, stop = best
        x = np.repeat(lines.x[:, line], count, axis=1)
        x[axis] = (start[:, None] + np.outer(stop - start, (rule[0] + 1) / 2)).ravel()
        return Points(x, np.outer(lines.weight[line] * (stop - start) / box.size[axis], rule[1]).ravel())


def _squareness(surface: Surface, x: Array, axis: int, box: Box) -> Array:
    """|n| along the axis, in coordinates that make the box a cube."""
    normal = surface.nearest(x)[1] * box.size[:, None]
    return np.abs(normal[axis]) / np.linalg.norm(normal, axis=0)
