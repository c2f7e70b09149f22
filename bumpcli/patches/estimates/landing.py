"""Put trial points where an extreme may hide: on walls and interfaces, their edges and their vertices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import Cutter
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.shapes import Slit, Surface

MOST_SHEETS = 4  # the nearest, whose intersections are tried
NEWTON_STEPS = 4  # onto an intersection
ASIDE = 1e-13  # of the coordinates' magnitude: a point is put so far to one side of a surface
ON = 1e3  # and one within so many times that is on it
PARALLEL = 1e-9  # a singular value of some normals that is smaller is zero


class Sheet(NamedTuple):
    """A smooth surface. A surface of triangles has one for the plane of each."""

    owner: str | None  # the shape, if it is one of the region's
    surface: Surface
    plane: tuple[Array, Array] | None = None  # a point and the normal, each (dim, 1)

    def gaps(self, x: Array) -> tuple[Array, Array]:
        """The normals (dim, points), and how far along them it lies."""
        nearest, normal = self.plane or self.surface.nearest(x)
        return normal * np.ones_like(x), (normal * (nearest - x)).sum(axis=0)


class Landing:
    """For the part of a place that lies in one box, and in one zone."""

    def __init__(self, cutter: Cutter, place: Inside, box: Box) -> None:
        self.cutter, self.place, self.box, self.region = cutter, place, box, place.region
        self.movable = (box.size > 0) & np.isin(np.arange(len(box.lo)), cutter.space)
        domain = self.region.domain
        self.aside = ASIDE * np.abs([domain.lo, domain.hi])[:, cutter.space].max(initial=0)
        self.clear = cutter.clear(box)
        named = [] if self.clear else self.region.surfaces
        sheets = [Sheet(name, surface) for name, surface in named if name != "box"]
        if isinstance(place, Wall):  # otherwise, clipping to the box finds the domain's sides
            sheets += [Sheet(name, surface) for name, surface in self.region.surfaces if name == "box"]
        for shape in () if self.clear else (*cutter.outlines, *cutter.pickers):
            sheets += [Sheet(None, surface) for surface in shape.surfaces()]
        self.sheets = self._reaching(sheets, box)

    def _reaching(self, sheets: Sequence[Sheet], box: Box) -> list[Sheet]:
        """Those that may pass through the box, nearest first."""
        middle, space = (box.lo + box.hi)[:, None] / 2, self.cutter.space
        reach = np.linalg.norm(box.size[space]) + ON * self.aside
        gaps = np.array([np.linalg.norm((own.surface.nearest(middle)[0] - middle)[space]) for own in sheets])
        return [sheets[k] for k in np.argsort(gaps, kind="stable") if gaps[k] <= reach]

    def _near(self, x: Array) -> list[Sheet]:
        found = []
        for sheet in self._reaching(self.sheets, Box(x.min(axis=1), x.max(axis=1))):
            if not isinstance(sheet.surface, Facets):
                found.append(sheet)
                continue
            points, normals = sheet.surface.nearest(x)
            order = np.argsort(np.linalg.norm(points - x.mean(axis=1, keepdims=True), axis=0))
            distinct = np.sort(np.unique(normals[:, order].round(9), axis=1, return_index=True)[1])
            found += [sheet._replace(plane=(points[:, [k]], normals[:, [k]])) for k in order[distinct]]
        return found[:MOST_SHEETS]

    def _inside(self, x: Array) -> Array:
        inside = self.region.contains(x)
        for k, shape in enumerate(self.cutter.outlines):
            inside &= shape.contains(x) == bool(self.cutter.pattern >> k & 1)
        return inside

    def _clipped(self, x: Array) -> Array:
        return np.clip(x, self.box.lo[:, None], self.box.hi[:, None])

    def _onto(self, sheets: Sequence[Sheet], x: Array) -> tuple[Array, Array]:
        """By Newton's method, onto all the sheets; a point on a side of the box stays on it. Also gives their
        normals there, (points, sheets, dim)."""
        for _ in range(NEWTON_STEPS):
            normals, gaps = map(np.array, zip(*(sheet.gaps(x) for sheet in sheets), strict=True))
            normals = normals.transpose(2, 0, 1)
            if np.abs(gaps).max() < self.aside / 2:
                break
            free = self.movable & (self.box.lo < x.T) & (self.box.hi > x.T)
            step = np.linalg.pinv(normals * free[:, None], rcond=PARALLEL) @ gaps.T[..., None]
            x = self._clipped(x + step[..., 0].T)
        return x, normals

    def _beside(self, sheets: Sequence[Sheet], x: Array) -> Iterator[tuple[Array, Array]]:
        """The points of the place that are next to the sheets' intersection, and on a wall their normals."""
        x, normals = self._onto(sheets, x)
        sides = np.repeat(list(product((-1, 1), repeat=len(sheets))), x.shape[1], axis=0)  # (points, sheets)
        steps = self.aside * np.linalg.pinv(normals * self.movable, rcond=PARALLEL)
        x, normals, steps = (np.concatenate([own] * 2 ** len(sheets)) for own in (x.T, normals, steps))
        x = (x + (steps @ sides[..., None])[..., 0]).T
        inside = self._inside(x)
        if not isinstance(self.place, Wall):
            yield x[:, inside], 0 * x[:, inside]
            return
        x, normals, steps, sides = x[:, inside], normals[inside], steps[inside], sides[inside]
        for k, (owner, surface, _) in enumerate(sheets):
            if owner is None or not x.size:
                continue
            outward = -sides[:, k] * normals[:, k].T
            beyond = x - 2 * sides[:, k] * steps[..., k].T
            keep = np.abs(surface.nearest(x)[0] - x).max(axis=0) < ON * self.aside
            keep &= isinstance(surface, Slit) | ~self.region.contains(beyond)
            keep &= self.place.holds_on(x, outward, [owner])
            yield x[:, keep], outward[:, keep]

    def __call__(self, cloud: Array) -> tuple[Array, Array]:
        """The points of a cloud that are in the place, and their images on whatever bounds it nearby.
        Also gives their normals."""
        cloud = self._clipped(cloud)
        keep = (self.clear or self._inside(cloud)) & np.full(cloud.shape[1], not isinstance(self.place, Wall))
        parts, near = [(cloud[:, keep], 0 * cloud[:, keep])], self._near(cloud)
        for count in range(1, 1 + np.count_nonzero(self.movable)):
            for sheets in combinations(near, count):
                parts += self._beside(sheets, cloud[:, : cloud.shape[1] // 2**count])
        x, normal = map(np.hstack, zip(*parts, strict=True))
        return x, normal
