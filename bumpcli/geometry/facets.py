"""A surface of many triangles, with an index: a question pays only for the triangles near it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.system.clock import off_the_clock

BITS = 16  # per axis, of a position along Morton's curve
MOST_SIDES = 16.0  # of the domain: the points that one surface may claim


@cache
def _kernels() -> Any:
    with off_the_clock():
        from bumpcli.geometry import triangles  # Numba is slow to load, and few problems need this

    return triangles


class Facets:
    """`corners` (count, 3, 3) run anticlockwise, seen from outside. With two `axes`, the triangles stand on
    an outline in the plane where the third coordinate is 0."""

    def __init__(self, axes: list[int], corners: Array) -> None:
        middles = corners.mean(axis=1) - corners.min(axis=(0, 1))
        cells, code = (middles / middles.max() * (2**BITS - 1)).astype(np.int64), 0
        for bit in range(BITS):
            code |= (cells >> bit & 1) @ (np.array([1, 2, 4]) << 3 * bit)
        self.order = np.argsort(code, kind="stable")  # each triangle's place among those that were given
        self.axes, self.corners = axes, np.ascontiguousarray(corners[self.order])
        spans = np.cross(*(self.corners[:, 1:] - self.corners[:, :1]).swapaxes(0, 1))
        self.areas = np.linalg.norm(spans, axis=1) / 2
        self.normals = spans / np.maximum(2 * self.areas, 1e-300)[:, None] + 0.0
        leaves = 1 << (len(corners) - 1).bit_length()
        self.boxes = np.full((2 * leaves, 2, 3), np.inf) * [[1], [-1]]
        self.boxes[leaves : leaves + len(corners), 0] = self.corners.min(axis=1)
        self.boxes[leaves : leaves + len(corners), 1] = self.corners.max(axis=1)
        while leaves := leaves // 2:
            left, right = self.boxes[2 * leaves : 4 * leaves : 2], self.boxes[2 * leaves + 1 : 4 * leaves : 2]
            self.boxes[leaves : 2 * leaves, 0] = np.minimum(left[:, 0], right[:, 0])
            self.boxes[leaves : 2 * leaves, 1] = np.maximum(left[:, 1], right[:, 1])

    def _rows(self, x: Array) -> Array:
        rows = np.zeros((x.shape[1], 3))
        rows[:, : len(self.axes)] = x[self.axes].T
        return rows

    def crossings(self, starts: Array, axis: int) -> tuple[Array, Array, Array]:
        """Of rays along an axis from `starts` (count, 3): each one's ray, its position, and 1 where the ray
        leaves the solid or -1 where it enters."""
        ray, at, leaving = (
            _kernels().crossings(self.corners, self.boxes, np.ascontiguousarray(starts), axis).T
        )
        return ray.astype(int), at, leaving

    def encloses(self, x: Array) -> Array:
        ray, _, leaving = self.crossings(self._rows(x), 0)
        return np.bincount(ray, leaving, x.shape[1]) != 0

    def clipped(self, box: Box, slack: Array) -> tuple[Array, Array]:
        """The parts in a box of space, as quadrilaterals (count, 4, 3), and the triangle of each."""
        return _kernels().clipped(self.corners, self.boxes, box.lo, box.hi, slack)

    def closest(self, x: Array, reach: float = np.inf) -> tuple[Array, Array]:
        """The nearest points, and their triangles; -1 where none is within reach."""
        found, which = _kernels().nearest(self.corners, self.boxes, self._rows(x), reach)
        x = x.copy()
        x[self.axes] = found.T[: len(self.axes)]
        return x, which

    def nearest(self, x: Array) -> tuple[Array, Array]:
        (x, which), normal = self.closest(x), np.zeros_like(x)
        normal[self.axes] = self.normals[which].T[: len(self.axes)]
        return x, normal

    def spread(self, x: Array, domain: Box) -> Array:
        (along, across), ends = domain.unit(x)[self.axes[:2]].clip(0, 1 - 1e-12), np.cumsum(self.areas)
        which, x = np.searchsorted(ends, along * ends[-1], "right"), x.copy()
        a, b, c = self.corners[which].transpose(1, 2, 0)
        reach = np.sqrt((ends[which] - along * ends[-1]) / self.areas[which])
        x[self.axes] = (a + reach * (b - a + across * (c - b)))[: len(self.axes)]
        return x

    def share(self, domain: Box) -> float:
        size = np.r_[domain.size[self.axes], np.ptp(self.boxes[1, :, 2])][:3]
        return min(MOST_SIDES, float(self.areas @ np.linalg.norm(self.normals * size, axis=1) / size.prod()))

    def bounds(self, domain: Box) -> Box:
        return domain.between(self.axes, *self.boxes[1, :, : len(self.axes)])
