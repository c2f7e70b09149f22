"""Where in a patch a relation holds, and where two patches meet, as stencils."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import SAME, Cutter, Piece, Points
from bumpcli.geometry.places import Inside, Wall
from bumpcli.numerics.polynomials import gauss
from bumpcli.patches.basis import Basis
from bumpcli.patches.memo import Memo
from bumpcli.patches.seams import Seam
from bumpcli.patches.stencils import WHOLE, Grid, Scatter, Span, Stencil, Test, node_count
from bumpcli.patches.tree import DIGITS, Tree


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
        return not self.cutter.plain and self.memo.get(("cut", key), partial(self.cutter.is_cut, box))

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
        points = self.cutter.filling(self._part(box, spans), self.count, exact=False)
        if not points.weight.size:
            return []
        local, weight, _ = self._local(box, points, spans)
        free = [k for k, (lo, hi) in enumerate(spans) if lo < hi]
        return [Site(Scatter(self.basis, local, weight, Test(local, weight, free, self.basis.degree)))]

    def _local(self, box: Box, points: Points, spans: list[Span]) -> tuple[Array, Array, int]:
        """Points in space, each at every Gauss node of the other axes; their shares of the box; and how many
        of those nodes there are."""
        local, (nodes, weights) = 2 * box.unit(points.x) - 1, gauss(self.count)
        weight = points.weight / box.size[[k for k in self.cutter.space if spans[k][0] < spans[k][1]]].prod()
        for axis, (lo, hi) in enumerate(spans):
            if lo == hi:
                local[axis] = lo
            elif axis in self.rest:
                local, weight = np.repeat(local, self.count, axis=1), np.outer(weight, weights).ravel()
                local[axis] = np.resize(lo + (hi - lo) * (nodes + 1) / 2, len(weight))
        return local, weight, len(weight) // len(points.weight)

    def _pieces(self, key: bytes, box: Box) -> list[Piece]:
        return self.memo.get(("walls", key), partial(self.cutter.walls, box, self.count, exact=False))

    def _walls(self, wall: Wall, key: bytes, box: Box, spans: list[Span]) -> list[Site]:
        sites, space = [], self.cutter.space
        wall = replace(wall, bounds={k: ends for k, ends in wall.bounds.items() if k in space})
        for piece in self._pieces(key, box):
            keep = piece.on(wall)
            if piece.rectangle and keep.all():
                ends = np.round(2 * box.unit(np.c_[piece.rectangle.lo, piece.rectangle.hi]) - 1, DIGITS) + 0.0
                own = tuple(tuple(ends[k].tolist()) if k in space else span for k, span in enumerate(spans))
                sites.append(Site(self.grid(own), piece.normal[:, 0]))
            elif keep.any():
                local, weight, copies = self._local(box, _as_on_a_cube(piece, box, keep), spans)
                normal = np.repeat(piece.normal[:, keep], copies, axis=1)
                sites.append(Site(Scatter(self.basis, local, weight), normal))
        return sites

    def interface(self, boxes: tuple[Box, Box], beyond: int) -> list[Meeting]:
        """Where a patch meets one of the zone with the pattern `beyond`.
        The normals point out of the first."""
        both = np.c_[np.maximum(boxes[0].lo, boxes[1].lo), np.minimum(boxes[0].hi, boxes[1].hi)]
        spans = [
            [
                span if k in self.rest else WHOLE
                for k, span in enumerate(np.round(2 * box.unit(both) - 1, DIGITS))
            ]
            for box in boxes
        ]
        pieces = self.cutter.interface(*boxes, beyond, self.count, exact=False)
        return [self._meeting(boxes, spans, piece) for piece in pieces]

    def _meeting(self, boxes: tuple[Box, Box], spans: list[list[Span]], piece: Piece) -> Meeting:
        """A piece that is a graph over the other axes is tested with polynomials in those."""
        normal, points = piece.normal, _as_on_a_cube(piece, boxes[0], slice(None))
        steepest = np.abs(normal * boxes[0].size[:, None])
        across = int((steepest / np.linalg.norm(steepest, axis=0)).min(axis=1).argmax())
        (local, weight, copies), (other, _, _) = (
            self._local(box, points, own) for box, own in zip(boxes, spans, strict=True)
        )
        test = None
        if np.all(normal[across] > 0) or np.all(normal[across] < 0):
            free = [k for k in range(len(local)) if k != across]
            test = _fitted_test(local, weight, free, self.basis.degree)
        stencils = [Scatter(self.basis, own, weight, test) for own in (local, other)]
        return Meeting(stencils, np.repeat(normal, copies, axis=1))

    def seam(
        self, seam: Seam, tree: Tree, pair: tuple[int, int], spans: list[tuple[Span, ...]]
    ) -> list[Meeting]:
        """Where a patch at the upper end of a periodic axis meets one at the lower end, if they do."""
        points = seam.between(tree, *pair, self.count, exact=False)
        if not points.weight.size:
            return []
        stencils = self._scattered((tree[pair[0]], tree[pair[1]]), points, spans)
        normal = np.zeros_like(stencils[0].local)
        normal[seam.axis] = 1
        return [Meeting(stencils, normal)]

    def cut_face(self, boxes: tuple[Box, Box], axis: int, spans: list[tuple[Span, ...]]) -> list[Stencil]:
        """Where a cut patch meets another, one stencil for each, with one test; none if that is outside."""
        points, whole = self.cutter.face(*boxes, axis, self.count, exact=False)
        if whole or not points.weight.size:
            return [self.grid(own) for own in spans if whole]
        return [*self._scattered(boxes, points, spans)]

    def _scattered(
        self, boxes: tuple[Box, Box], points: Points, spans: list[tuple[Span, ...]]
    ) -> list[Scatter]:
        found = [self._local(box, points, list(own)) for box, own in zip(boxes, spans, strict=True)]
        (local, weight, _), free = found[0], [k for k, (lo, hi) in enumerate(spans[0]) if lo < hi]
        weight = weight / weight.sum()
        test = _fitted_test(local, weight, free, self.basis.degree)
        stencils = [Scatter(self.basis, own[0], weight, test) for own in found]
        stencils[1].traces = stencils[0].traces
        return stencils


def _as_on_a_cube(piece: Piece, box: Box, keep: Array | slice) -> Points:
    """Nanson's formula: the weights become areas on the unit cube, times the box's volume."""
    stretch = np.linalg.norm(piece.normal[:, keep] * box.size[:, None], axis=0)
    return Points(piece.x[:, keep], piece.weight[keep] * stretch)
