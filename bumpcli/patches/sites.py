"""Where in a patch a relation holds, and where two patches meet, as stencils."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis, gauss, tensor_grid
from bumpcli.patches.cuts import SAME, Cutter, Points
from bumpcli.patches.memo import Memo
from bumpcli.patches.stencils import WHOLE, Grid, Scatter, Span, Stencil, Test, node_count
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.shapes import Box

DIGITS = 13  # of a local coordinate: equal places in different patches then share a stencil


class Site(NamedTuple):
    stencil: Stencil
    normal: Array | None = None  # outward: (dim,) on a flat wall, else (dim, points)


class Sites:
    """Stencils depend on a patch's extent in space alone, so they serve every slab of time."""

    def __init__(self, cutter: Cutter, basis: Basis) -> None:
        self.cutter, self.basis, self.memo = cutter, basis, Memo()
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
        cutter, sites = self.cutter, []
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
        nodes, weights = gauss(self.count)
        free = [k in self.cutter.space and lo < hi for k, (lo, hi) in enumerate(spans)]
        unit = tensor_grid([(nodes + 1) / 2 if spread else np.full(1, 0.5) for spread in free])
        return Points(
            part.at(unit), tensor_grid([weights if spread else np.ones(1) for spread in free]).prod(axis=0)
        )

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
        lo, hi = local.min(axis=1, keepdims=True), local.max(axis=1, keepdims=True)
        test = Test(2 * (local - lo) / np.maximum(hi - lo, SAME) - 1, weight, free, self.basis.degree)
        stencils = [Scatter(self.basis, local, weight, test) for local, weight in found]
        stencils[1].traces = stencils[0].traces
        return [*stencils]
