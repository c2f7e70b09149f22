"""Where in a patch a relation holds, and where two patches meet, as stencils."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis, gauss
from bumpcli.patches.cuts import SAME, Cutter, Points
from bumpcli.patches.memo import Memo
from bumpcli.patches.stencils import WHOLE, Grid, Scatter, Span, Stencil, Test, node_count
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.regions import HAIR
from bumpcli.problems.geometry.shapes import Box
from bumpcli.problems.materials import Materials

DIGITS = 13  # of a local coordinate: equal places in different patches then share a stencil


class Site(NamedTuple):
    stencil: Stencil
    normal: Array | None = None  # outward: (dim,) on a flat wall, else (dim, points)


class Meeting(NamedTuple):
    stencils: list[Scatter]  # one for each side
    normal: Array


def _fitted_test(local: Array, weight: Array, free: list[int], degree: int) -> Test:
    lo, hi = local.min(axis=1, keepdims=True), local.max(axis=1, keepdims=True)
    return Test(2 * (local - lo) / np.maximum(hi - lo, SAME) - 1, weight, free, degree)


class Sites:
    """Stencils depend on a patch's extent in space alone, so they serve every slab of time."""

    def __init__(self, cutter: Cutter, basis: Basis, memo: Memo) -> None:
        self.cutter, self.basis, self.memo = cutter, basis, memo
        self.count = node_count(basis)
        self.rest = [k for k in range(basis.dim) if k not in cutter.space]

    def grid(self, spans: tuple[Span, ...]) -> Grid:
        return self.memo.get(spans, partial(Grid, self.basis, spans))

    def is_cut(self, key: bytes, box: Box) -> bool:
        return not self.cutter.plain and self.memo.get(("cut", key), lambda: bool(self.cutter.walls_in(box)))

    def of(self, place: Inside, key: bytes, box: Box) -> list[Site]:
        """`key` names the box's extent in space. The box must reach the place's fixed coordinates."""
        spans = [WHOLE] * len(box.lo)
        for axis, value in place.fixed.items():
            at = round(float(np.clip(2 * (value - box.lo[axis]) / box.size[axis] - 1, -1, 1)), DIGITS)
            spans[axis] = at, at
        if isinstance(place, Wall):
            return self.memo.get((id(place), key, *spans), partial(self._walls, place, key, box, spans))
        if not self.is_cut(key, box):
            return [Site(self.grid(tuple(spans)))]
        return self.memo.get((key, *spans), partial(self._filling, box, spans))

    def _part(self, box: Box, spans: list[Span]) -> Box:
        """The part of a box, moved off its sides by a hair so that it can be tested against the region."""
        unit = (np.array(spans) + 1) / 2
        unit = np.where(unit[:, :1] == unit[:, 1:], np.clip(unit, SAME, 1 - SAME), unit)
        return Box(*box.at(unit).T)

    def _filling(self, box: Box, spans: list[Span]) -> list[Site]:
        points = self.cutter.filling(self._part(box, spans), self.count)
        if not points.weight.size:
            return []
        local, weight, _ = self._local(box, points, spans)
        free = [k for k, (lo, hi) in enumerate(spans) if lo < hi]
        return [Site(Scatter(self.basis, local, weight, Test(local, weight, free, self.basis.degree)))]

    def _local(self, box: Box, points: Points, spans: list[Span]) -> tuple[Array, Array, int]:
        """Points in space, each at every Gauss node of the other axes; and how many of those there are."""
        local, weight, (nodes, weights) = 2 * box.unit(points.x) - 1, points.weight, gauss(self.count)
        for axis, (lo, hi) in enumerate(spans):
            if lo == hi:
                local[axis] = lo
            elif axis in self.rest:
                local, weight = np.repeat(local, self.count, axis=1), np.outer(weight, weights).ravel()
                local[axis] = np.resize(lo + (hi - lo) * (nodes + 1) / 2, len(weight))
        return local, weight, len(weight) // len(points.weight)

    def _walls(self, wall: Wall, key: bytes, box: Box, spans: list[Span]) -> list[Site]:
        cutter, sites, wall = self.cutter, [], replace(wall, bounds={})  # patches end at its bounds
        box = box.between(self.rest, cutter.domain.lo[self.rest], cutter.domain.hi[self.rest])
        for index in cutter.near(box, closed=True):
            if wall.owner not in (None, cutter.region.surfaces[index][0]):
                continue
            own = spans.copy()
            if (axis := cutter.flat[index]) < 0:
                points = cutter.on_surface(index, box, gauss(self.count))
            else:
                part = cutter.overlap(index, box)
                side = round(float(2 * (part.lo[axis] - box.lo[axis]) / box.size[axis] - 1), 2)
                if np.any(np.delete(part.size <= cutter.slack(box), axis)) or (
                    wall.plane and wall.plane[0] != axis
                ):
                    continue
                own[axis] = side, side
                shares = np.round(2 * box.unit(np.column_stack([part.lo, part.hi])) - 1, DIGITS)
                own = [tuple(shares[k]) if k != axis and k in cutter.space else s for k, s in enumerate(own)]
                points = self._flat(key, box, own)
            x, normal, keep = wall.select(cutter.surfaces[index], points.x)
            if axis < 0:
                keep &= cutter.region.touches(x)
            if axis >= 0 and keep.all() and keep.size and not self.is_cut(key, box):
                sites.append(Site(self.grid(tuple(own)), normal[:, 0]))
            elif keep.any():
                local, weight, copies = self._local(box, Points(x[:, keep], points.weight[keep]), own)
                sites.append(
                    Site(Scatter(self.basis, local, weight), np.repeat(normal[:, keep], copies, axis=1))
                )
        return sites

    def _flat(self, key: bytes, box: Box, spans: list[Span]) -> Points:
        part = self._part(box, spans)
        if self.is_cut(key, box):
            return self.cutter.filling(part, self.count)
        return self.cutter.lines(part, -1, *gauss(self.count))

    def interface(
        self, boxes: tuple[Box, Box], zones: tuple[int, int], materials: Materials
    ) -> list[Meeting]:
        """Where patches of two materials meet. The normals point out of the first."""
        cutter, found = self.cutter, []
        lo, hi = np.maximum(boxes[0].lo, boxes[1].lo), np.minimum(boxes[0].hi, boxes[1].hi)
        both, hair = Box(lo, np.maximum(lo, hi)), HAIR * cutter.domain.size[:, None]
        spans = [[tuple(span) for span in np.round(2 * box.unit(np.c_[lo, hi]) - 1, DIGITS)] for box in boxes]
        taken: set[tuple[float, ...]] = set()
        for index in cutter.near(boxes[0], closed=True):
            points = (
                self._shared(index, both, boxes[0])
                if cutter.region.surfaces[index][0].startswith("outline[")
                else None
            )
            place = (
                *cutter.overlap(index, both).lo,
                *cutter.overlap(index, both).hi,
                cutter.flat[index] < 0 and index,
            )
            if points is None or place in taken:
                continue
            taken.add(place)
            x, normal = cutter.surfaces[index].nearest(points.x)
            step = np.minimum(hair, 1e-3 * np.minimum(*(box.size for box in boxes))[:, None]) * normal
            turn = np.where(materials.zone(x - step) == zones[0], 1, -1)
            keep = np.ones(len(turn), bool)
            for box, zone, side in zip(boxes, zones, (-turn, turn), strict=True):
                beside = x + side * step
                keep &= materials.regions[zone].contains(beside) & box.contains(beside)
            if keep.any():
                found.append(
                    self._meeting(
                        boxes, spans, Points(x[:, keep], points.weight[keep]), (turn * normal)[:, keep]
                    )
                )
        return found

    def _shared(self, index: int, both: Box, own: Box) -> Points | None:
        """Points of a surface in the box that two patches share, which is flat if they only touch."""
        cutter = self.cutter
        axis, part = cutter.flat[index], cutter.overlap(index, both)
        if np.any(np.delete(part.size <= cutter.slack(own), [axis] if axis >= 0 else [])):
            return None
        if axis < 0:
            return cutter.on_surface(index, both, gauss(self.count))
        if abs(part.lo[axis] - cutter.lo[index, axis]) > cutter.slack(own)[axis]:
            return None
        return cutter.lines(part, axis, *gauss(self.count))

    def _meeting(
        self, boxes: tuple[Box, Box], spans: list[list[Span]], points: Points, normal: Array
    ) -> Meeting:
        """A piece that is a graph over the other axes is tested with polynomials in those."""
        steepest = np.abs(normal * boxes[0].size[:, None])
        across = int((steepest / np.linalg.norm(steepest, axis=0)).min(axis=1).argmax())
        spans = [[WHOLE if k in self.cutter.space else span for k, span in enumerate(own)] for own in spans]
        (local, weight, copies), (other, _, _) = (
            self._local(box, points, own) for box, own in zip(boxes, spans, strict=True)
        )
        test = None
        if np.all(normal[across] > 0) or np.all(normal[across] < 0):
            test = _fitted_test(
                local, weight, [k for k in range(len(local)) if k != across], self.basis.degree
            )
        stencils = [Scatter(self.basis, own, weight, test) for own in (local, other)]
        return Meeting(stencils, np.repeat(normal, copies, axis=1))

    def cut_face(self, boxes: tuple[Box, Box], spans: tuple[list[Span], list[Span]]) -> list[Stencil]:
        """Where two cut patches meet, one stencil for each, with the same test; none if that is outside."""
        face = self._part(boxes[0], spans[0])
        if any(face.size[self.cutter.space]) and (face := self.cutter.extent(face)) is None:  # type: ignore[assignment]
            return []
        points = self.cutter.filling(face, self.count)
        if not points.weight.size:
            return []
        found = [self._local(box, points, own)[:2] for box, own in zip(boxes, spans, strict=True)]
        (local, weight), free = found[0], [k for k, (lo, hi) in enumerate(spans[0]) if lo < hi]
        test = _fitted_test(local, weight, free, self.basis.degree)
        stencils = [Scatter(self.basis, local, weight, test) for local, weight in found]
        stencils[1].traces = stencils[0].traces
        return [*stencils]
