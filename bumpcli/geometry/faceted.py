"""The part of a solid that lies in a box, where the solid's boundary is made of triangles.

Walls and plane sections are integrated piece by piece. A volume has too many pieces for that: it gets
Gauss points on a grid of chords, whose weights are fitted to its exact moments.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box, ranges
from bumpcli.geometry.cuts import SAME, Cutter, Piece, Points, on_chords
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.moments import fitted, moments, thinned
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.geometry.scene import nodes_for
from bumpcli.geometry.shapes import Shape
from bumpcli.geometry.solids import surface_of
from bumpcli.numerics.polynomials import gauss, tensor_grid
from bumpcli.system.budget import on_time

FACE = 3e-3  # of the whole surface: a smaller plane is a facet of something curved, and no place for a cut
CROWDED = 30_000  # triangles in one patch, beyond which its tables would take much memory
ATTEMPTS = (1, 0), (4, 0), (4, 2), (4, 4), (16, 7)  # the density of the chords, and the degrees given up
EDGES = 0.05  # the share of the volume that the further lines start with
FEW = 5  # layers between the corners of a part, up to which it is integrated slice by slice
KEPT = 1_024  # rules


class Label(NamedTuple):
    owners: frozenset[str]
    beyond: int
    plane: tuple[int, float] | None  # for a flat face; the axis counts from the first of space


class FacetCutter(Cutter):
    """Inside, points are rows, and boxes have the three axes of space alone."""

    def __init__(
        self,
        region: Region,
        space: list[int],
        outlines: Sequence[Shape] = (),
        pattern: int = 0,
        pickers: Sequence[Shape] = (),
    ) -> None:
        """A wall is divided where a picker crosses it, and where another material covers a part of it."""
        super().__init__(region, space, outlines, pattern, pickers)
        self.dividers = [*pickers, *(shape for k, shape in enumerate(outlines) if not pattern >> k & 1)]
        self._volume = lru_cache(KEPT)(self._fitted_volume)
        self._plane = lru_cache(KEPT // 8)(self._section)

    @cached_property
    def _bare(self) -> FacetCutter:
        """Only the walls need dividing. All else is found without that."""
        if not self.dividers:
            return self
        bare = FacetCutter(self.region, self.space, self.outlines, self.pattern)
        bare.dividers = []
        return bare

    @cached_property
    def facets(self) -> Facets:
        found = surface_of(self.region, self.outlines, self.pattern, self.dividers)
        return found or Facets(self.space, np.zeros((1, 3, 3)) + np.eye(3)[0] * np.arange(3)[:, None])

    @cached_property
    def labels(self) -> tuple[Array, list[Label]]:
        """Each triangle's number among the labels, read just beside it; -1 if it bounds nothing."""
        facets, size = self.facets, self.domain.size[self.space]
        step = SAME * size.max() * facets.normals
        behind, ahead = (self._placed(self.domain, facets.corners.mean(axis=1) + s) for s in (-step, step))
        owned = [shape.contains(behind) != shape.contains(ahead) for shape in self.region.shapes.values()]
        patterns = sum(shape.contains(ahead).astype(np.int64) << k for k, shape in enumerate(self.outlines))
        beyond = np.where(self.region.contains(ahead), patterns, -1)
        axis = np.abs(facets.normals).argmax(axis=1)
        at = facets.corners[np.arange(len(axis)), 0, axis]
        flat = np.count_nonzero(facets.normals, axis=1) == 1
        planes = np.unique(axis + 1j * at, return_inverse=True)[1]
        flat &= np.bincount(planes, flat * facets.areas)[planes] > FACE * facets.areas.sum()
        keys = np.where(flat, (planes + 1) * facets.normals.sum(axis=1).round().astype(int), 0)
        for column in (beyond, *owned):
            keys = (
                np.unique(keys, return_inverse=True)[1]
                + len(axis) * np.unique(column, return_inverse=True)[1]
            )
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        labels = [
            Label(
                frozenset(name for name, own in zip(self.names, owned, strict=True) if own[k]),
                int(beyond[k]),
                (int(axis[k]), float(at[k])) if flat[k] else None,
            )
            for k in first
        ]
        return np.where((beyond == self.pattern) | (facets.areas == 0), -1, numbers), labels

    def _spatial(self, box: Box) -> Box:
        return Box(box.lo[self.space], box.hi[self.space])

    def _placed(self, box: Box, rows: Array) -> Array:
        x = np.repeat((box.lo + box.hi)[:, None] / 2, len(rows), axis=1)
        x[self.space] = rows.T
        return x

    def _snapped(self, box: Box) -> Box:
        return box

    def _parts(self, box: Box) -> tuple[Array, Array, Array]:
        """The walls of the zone's part of a box: quadrilaterals, their triangles, and which of them pass
        through the box, and do not lie on a side."""
        quads, which = self.facets.clipped(box, SAME * box.size)
        lower, upper = ((quads == end).all(axis=1) for end in (box.lo, box.hi))
        normals = self.facets.normals[which]
        keep = ~((lower & (normals > -0.5)) | (upper & (normals < 0.5))).any(axis=1)
        keep &= (self.labels[0][which] >= 0) & np.cross(*(quads[:, 2:] - quads[:, :2]).swapaxes(0, 1)).any(
            axis=1
        )
        return quads[keep], which[keep], ~(lower | upper).any(axis=1)[keep]

    def clear(self, box: Box) -> bool:
        if self.dividers:
            return self._bare.clear(box)
        if (key := (box.lo.tobytes(), box.hi.tobytes())) not in self._clear:
            own = self._spatial(box)
            slack = SAME * np.where(own.size > 0, own.size, self.domain.size[self.space])
            self._clear[key] = not len(self.facets.clipped(own, slack)[0]) and self._holds(box)
        return self._clear[key]

    def is_cut(self, box: Box) -> bool:
        return bool(self._bare._parts(self._spatial(box))[2].any())

    def planes(self, box: Box) -> list[tuple[int, float]]:
        if self.dividers:
            return self._bare.planes(box)
        _, which, through = self._parts(self._spatial(box))
        labels = [self.labels[1][k] for k in np.unique(self.labels[0][which[through]])]
        found = [(self.space[label.plane[0]], label.plane[1]) for label in labels if label.plane]
        axis = self.space[box.size[self.space].argmax()]
        return found or [(axis, (box.lo[axis] + box.hi[axis]) / 2)] * (len(which) > CROWDED)

    def trim(self, box: Box) -> Box | None:
        """The part's extremes are on its walls, or are corners of the box."""
        own = self._spatial(box)
        unit, (quads, _, through) = tensor_grid([np.arange(2.0)] * 3), self._bare._parts(own)
        inside = self._bare.facets.encloses(self._placed(box, own.at(unit.clip(HAIR, 1 - HAIR)).T))
        points = np.vstack([quads[through].reshape(-1, 3), own.at(unit).T[inside]])
        if not len(points) or (np.ptp(points, axis=0) < HAIR * own.size).any():
            return None
        lo, hi, slack = points.min(axis=0), points.max(axis=0), HAIR * own.size
        lo, hi = np.where(lo > own.lo + slack, lo, own.lo), np.where(hi < own.hi - slack, hi, own.hi)
        return box.between(self.space, lo, hi)

    def walls(self, box: Box, count: int, exact: bool) -> list[Piece]:
        on_time()
        own, pieces = self._spatial(box), []
        quads, which, _ = self._parts(own)
        for number in np.unique(numbers := self.labels[0][which]):
            (owners, beyond, plane), ours = self.labels[1][number], numbers == number
            normals = self.facets.normals[which[ours]]
            lo, hi = quads[ours].min(axis=(0, 1)), quads[ours].max(axis=(0, 1))
            rows, weight, source = on_quadrilaterals(quads[ours], own.size, count)
            x, rectangle = self._placed(box, rows), None
            if (
                plane
                and len(self.pickers) == 0
                and weight.sum() > (1 - SAME) * np.delete(hi - lo, plane[0]).prod()
            ):
                x, weight = self.gridded(rectangle := box.between(self.space, lo, hi), count)
                source = np.zeros(len(weight), int)
            normal = np.zeros_like(x)
            normal[self.space] = np.sign(normals[source].T) if plane else normals[source].T
            pieces.append(Piece(x, weight, normal, owners, beyond, rectangle))
        return pieces

    def _chords(self, starts: Array, axis: int, end: float, offsets: Array) -> tuple[Array, Array, Array]:
        """The line, start and end of each stretch along which the zone lies at all these offsets."""
        rays = (starts[:, None] + offsets).reshape(-1, 3)
        ray, at, leaving = self.facets.crossings(rays, axis)
        every = np.arange(len(starts))
        line, at = np.r_[every, ray // len(offsets)], np.r_[starts[:, axis], at]
        change = np.r_[np.bincount(ray // len(offsets), leaving, len(starts)), -leaving]
        order = np.lexsort((at, line))
        line, at, depth = line[order], np.minimum(at[order], end), np.cumsum(change[order])
        inside = np.flatnonzero(
            (depth[:-1] >= len(offsets)) & (np.diff(at) > SAME * (end - starts[:1, axis].sum()))
        )
        return line[inside], at[inside], at[inside + 1]

    def _lines(self, box: Box, lines: Points, axis: int, count: int, offsets: Array) -> Points:
        """Gauss points on the chords along an axis through some points, whose weights are their sections."""
        starts = lines.x.copy()
        starts[axis] = box.lo[axis]
        line, start, end = self._chords(starts.T, axis, box.hi[axis], offsets)
        starts = starts[:, line]
        starts[axis] = end
        return on_chords(starts, lines.weight[line] * (end - start), start, axis, count)

    def _section(self, ends: tuple[float, ...], count: int, offsets: tuple[float, ...]) -> Points:
        """Of a box that is flat along one axis. Between two corners of the outline, the chords' ends move
        along straight lines."""
        box = Box(*np.reshape(ends, (2, 3)))
        (flat,), (outer, inner) = np.flatnonzero(box.size == 0), np.flatnonzero(box.size > 0)
        shifts, sides = np.outer(offsets, np.eye(3)[flat]), []
        for shift in shifts:
            quads, which = self.facets.clipped(
                Box(box.lo + shift - abs(shift) / 8, box.hi + shift + abs(shift) / 8), np.zeros(3)
            )
            sides.append(quads[np.abs(self.facets.normals[which, flat]) < 1])
        lo, hi = (reduce(np.vstack(sides), axis=1) for reduce in (np.min, np.max))
        cuts = np.unique(np.r_[box.lo[outer], box.hi[outer], lo[:, outer], hi[:, outer]])
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > SAME * box.size[outer]]
        widths, reach = np.diff(cuts), np.diff(cuts) / box.size[outer]
        slopes = (hi - lo)[:, inner] / box.size[inner] / np.maximum((hi - lo)[:, outer], 1e-300)
        first, last = (np.searchsorted(cuts[:-1] + widths / 2, end[:, outer]) for end in (lo, hi))
        side, span = ranges(first, last - first)
        np.maximum.at(reach, span, slopes[side] * widths[span])
        counts, nodes, weights = nodes_for(reach, count), [], []
        for own in np.unique(counts):
            (x, w), ours = gauss(own), counts == own
            nodes.append(cuts[:-1][ours, None] + np.outer(widths[ours], x + 1) / 2)
            weights.append(np.outer(widths[ours], w))
        along = np.concatenate(nodes, axis=None)
        lines = Points(
            np.where(np.arange(3)[:, None] == outer, along, box.lo[:, None]),
            np.concatenate(weights, axis=None),
        )
        x, weight = self._lines(box, lines, int(inner), count, shifts)
        return Points(*thinned(x, weight, [int(outer), int(inner)], count))

    def _rough_volume(self, box: Box, count: int, density: float, quads: Array, normals: Array) -> Points:
        """A third of it along each axis, so that points crowd towards every wall. A few more lines, through
        the walls' own Gauss points, make them crowd towards the edges too."""
        found, (rows, areas, source) = [], on_quadrilaterals(quads, box.size, count)
        step = 1 + int(len(areas) / (density * count**2))
        rows, sections = rows[::step], step * areas[::step, None] * np.abs(normals[source[::step]])
        for axis in range(3):
            side = self.domain.between(self.space, box.lo, np.where(np.arange(3) == axis, box.lo, box.hi))
            x, weight = self.gridded(side, round((count + 1) * density**0.5))
            ours = sections.argmax(axis=1) == axis
            lines = Points(
                np.c_[x[self.space], rows[ours].T], np.r_[weight / 3, EDGES * sections[ours, axis]]
            )
            found.append(self._lines(box, lines, axis, count, np.zeros((1, 3))))
        return Points(np.hstack([x for x, _ in found]), np.hstack([weight for _, weight in found]))

    def _sliced(self, box: Box, axis: int, levels: Array, count: int) -> Points:
        (nodes, weights), depths, found = gauss(count), np.diff(levels), []
        heights = levels[:-1, None] + np.outer(depths, nodes + 1) / 2
        for at, depth in zip(heights.ravel(), np.outer(depths, weights).ravel(), strict=True):
            layer = box.between(axis, at, at)
            x, weight = self._section((*layer.lo, *layer.hi), count, (SAME * box.size[axis],))
            found.append((x, depth * weight))
        return Points(*map(np.hstack, zip(*found, strict=True)))

    def _fitted_volume(self, ends: tuple[float, ...], count: int) -> Points:
        box = self.trim(self.domain.between(self.space, *np.reshape(ends, (2, 3))))
        if box is None:
            return Points(np.zeros((3, 0)), np.zeros(0))
        box, degree = self._spatial(box), min(count + 3, 2 * count - 1)
        quads, which, through = self._parts(box)
        if not through.any():
            x, weight = self.gridded(self.domain.between(self.space, box.lo, box.hi), count)
            return Points(x[self.space], weight)
        levels = [
            np.unique(np.r_[0, 1, box.unit(quads[through].reshape(-1, 3).T)[k].round(9)]) for k in range(3)
        ]
        if len(levels[axis := int(np.argmin(list(map(len, levels))))]) <= FEW + 1:
            return self._sliced(box, axis, box.lo[axis] + box.size[axis] * levels[axis], count)
        axis = int(np.count_nonzero(self.facets.normals[which[through]], axis=0).argmin())
        slopes = self.facets.normals[which, axis] * through
        rows, weight, source = on_quadrilaterals(quads[slopes != 0], box.size, count)
        top = box.between(axis, box.hi[axis], box.hi[axis])
        lid = self._plane((*top.lo, *top.hi), count, (-2 * SAME * box.size[axis],))
        flux = np.r_[weight * slopes[slopes != 0][source], lid.weight] * box.size[axis] / 2
        wanted = moments(2 * box.unit(np.c_[rows.T, lid.x]) - 1, flux, axis, degree)
        for density, lowered in ATTEMPTS:
            x, weight = self._rough_volume(
                box, count, density, quads[through], self.facets.normals[which[through]]
            )
            own = max(degree - lowered, 0)
            weight, exact = fitted(2 * box.unit(x) - 1, weight, wanted[: math.comb(own + 3, 3)], own)
            if exact or not weight.size:
                break
        return Points(x, weight)

    def filling(
        self, box: Box, count: int, exact: bool, across: int = -1, sides: Sequence[float] = (0,)
    ) -> Points:
        if self.dividers:
            return self._bare.filling(box, count, exact, across, sides)
        on_time()
        own, size = self._spatial(box), self.domain.size[self.space]
        free = np.flatnonzero(own.size > 0)
        if not free.size or (across < 0 and self.clear(box)):
            return super().filling(box, count, exact)
        inwards = (
            SAME * size * np.where(own.lo > self.domain.lo[self.space] + size / 2, -1, 1) * (own.size == 0)
        )
        if len(free) == 3:
            x, weight = self._volume((*own.lo, *own.hi), count)
        elif len(free) == 2:
            offsets = (inwards.sum(),) if across < 0 else (-inwards.sum(), inwards.sum())
            x, weight = self._plane((*own.lo, *own.hi), count, offsets)
        else:
            x, weight = self._lines(
                own, Points(own.lo[:, None], np.ones(1)), int(free[0]), count, inwards[None]
            )
        return Points(self._placed(box, x.T), weight)


def on_quadrilaterals(quads: Array, size: Array, count: int) -> tuple[Array, Array, Array]:
    """Points (rows), weights, and each one's quadrilateral. A short side gets few nodes."""
    shortest = np.abs((quads[:, [1, 2, 0]] - quads[:, :3]) / size).max(axis=2).argmin(axis=1)
    turned = np.take_along_axis(quads, ((shortest[:, None] + [0, 1, 2, 2]) % 3)[..., None], axis=1)
    quads = np.where((quads[:, 2] == quads[:, 3]).all(axis=1)[:, None, None], turned, quads)
    lengths = np.abs((np.roll(quads, -1, axis=1) - quads) / size).max(axis=2)
    counts = nodes_for(np.maximum(lengths[:, :2], lengths[:, 2:]), count, least=2) @ [count + 1, 1]
    found = [(np.zeros((0, 3)), np.zeros(0), np.zeros(0, int))]
    for key in np.unique(counts):
        nodes, weights = zip(*map(gauss, divmod(int(key), count + 1)), strict=True)
        (s, t), ours = (tensor_grid(list(nodes)) + 1) / 2, np.flatnonzero(counts == key)
        blend, own = np.c_[(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], quads[ours]
        # A plane quadrilateral's Jacobian is linear, and is known at the corners.
        corners = np.linalg.norm(
            np.cross(np.roll(own, -1, axis=1) - own, np.roll(own, 1, axis=1) - own), axis=2
        )
        weight = corners @ blend.T * tensor_grid(list(weights)).prod(axis=0)
        rows = own[:, :1] + blend @ (own - own[:, :1])
        found.append((rows.reshape(-1, 3), weight.ravel(), np.repeat(ours, len(s))))
    rows, weight, source = map(np.concatenate, zip(*found, strict=True))
    return rows, weight, source
