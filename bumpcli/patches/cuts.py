"""The part of a region that lies in a box: its extent, a quadrature that fills it, and one on its walls.

Boxes may be flat along some axes. Time and parameters are carried along and play no part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.kernels.budget import on_time
from bumpcli.kernels.clock import off_the_clock
from bumpcli.patches.basis import gauss, tensor_grid
from bumpcli.patches.scene import HEIGHT, MOST_NODES, NEAR, OWNERS, Scene, Surfaces, rules
from bumpcli.problems.geometry.places import Wall
from bumpcli.problems.geometry.regions import HAIR, Region
from bumpcli.problems.geometry.shapes import Box, Polygon, Shape
from bumpcli.problems.problem import Problem

SAME = 1e-9  # of a box's side: positions this close are one
BERNSTEIN = 5.0  # a span is smooth enough if its Legendre coefficients fall by this factor with each degree


class Points(NamedTuple):
    x: Array  # (dim, count)
    weight: Array  # in the problem's own units


class Piece(NamedTuple):
    """One smooth piece of a zone's boundary in a box."""

    x: Array
    weight: Array
    normal: Array  # (dim, count), outward
    owners: frozenset[str]  # the shapes whose surfaces lie there
    beyond: int  # the pattern of the zone on the other side; -1 if this is a wall of the region
    rectangle: Box | None  # if it is a whole one, square to an axis

    def on(self, wall: Wall) -> Array:
        """Which of its points belong to the wall."""
        return wall.holds_on(self.x, self.normal, self.owners) & (self.beyond < 0)


@cache
def _sweep() -> Callable[..., Any]:
    with off_the_clock():
        from bumpcli.patches.sweep import sweep  # Numba is slow to load, and a plain box needs none of it

    return sweep


class Cutter:
    """For one zone: the points of the region that are in just those `outlines` whose bits `pattern` has.

    With `exact`, `count` Gauss nodes serve each smooth span, and integrals are good to many digits. Without,
    about so many serve a whole axis, which is enough for least squares."""

    def __init__(
        self, region: Region, space: list[int], outlines: Sequence[Shape] = (), pattern: int = 0
    ) -> None:
        self.region, self.space, self.domain, self.pattern = region, space, region.domain, int(pattern)
        self.shapes, self.names = [*region.shapes.values(), *outlines], list(region.shapes)
        self.plain, self._clear = len(self.shapes) == 1, dict[tuple[bytes, bytes], bool]()

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.shapes, self.domain)

    @cached_property
    def notches(self) -> list[tuple[list[int], Array]]:
        """For each polygon, its axes and the tips (count, 2) of its acute corners."""
        return [(s.axes, s.acute_corners()) for s in self.shapes if isinstance(s, Polygon)]

    def clear(self, box: Box) -> bool:
        """Whether the zone holds all of the box, and no wall but the domain's comes near it."""
        if self.plain:
            return True
        if (key := (box.lo.tobytes(), box.hi.tobytes())) not in self._clear:
            slack = SAME * np.where(box.size > 0, box.size, self.domain.size)
            near = self.surfaces.reaching(Box(box.lo - slack, box.hi + slack), closed=True)
            self._clear[key] = not self.surfaces.shape[near].any() and self._holds(box)
        return self._clear[key]

    def _holds(self, box: Box) -> bool:
        middle, outlines = (box.lo + box.hi)[:, None] / 2, self.shapes[len(self.names) :]
        pattern = sum(int(shape.contains(middle)[0]) << k for k, shape in enumerate(outlines))
        return pattern == self.pattern and bool(self.region.contains(middle)[0])

    def _snapped(self, box: Box) -> Box:
        """A side that rounding has put beside a flat wall is put on it."""
        ends, surfaces = np.array([box.lo, box.hi]), self.surfaces
        faces = np.flatnonzero(surfaces.flat >= 0)
        axes = surfaces.flat[faces]
        planes = surfaces.lo[faces, axes]
        end, face = np.nonzero(np.abs(ends[:, axes] - planes) < SAME * box.size[axes])
        ends[end, axes[face]] = planes[face]
        return Box(*ends)

    def _scene(
        self, box: Box, count: int, exact: bool, across: int = -1, sides: Sequence[float] = (0,)
    ) -> Scene:
        surfaces, box = self.surfaces, self._snapped(box)
        reach = box if across < 0 else box.between(across, min(sides), max(sides))
        which, near = surfaces.deciding(reach), surfaces.reaching(reach, closed=True)
        codes, others = surfaces.codes[which], np.flatnonzero(near & (surfaces.shape > 0))
        codes[:, NEAR], codes[:, HEIGHT] = near[which], surfaces.heights(which, box)
        through = np.flatnonzero(surfaces.reaching(reach, closed=False))
        least, most = surfaces.steepness(through, box)
        steepest = (least + SAME * most).sum(axis=0)
        order = [k for k in np.argsort(steepest, kind="stable") if k in self.space and box.size[k] > 0]
        tangled, room = len(set(surfaces.shape[others].tolist())) > 1, 64 + 24 * len(others)
        return Scene(
            rows=surfaces.rows[which],
            codes=codes,
            program=self._program,
            outlines=np.arange(len(self.names), len(self.shapes)),
            own=self.pattern,
            lo=box.lo,
            hi=box.hi,
            order=np.array(order, np.int64),
            across=across,
            sides=np.array(sides, float),
            contacts=surfaces.contacts(others if tangled else others[:0], box),
            tangled=tangled,
            walls=False,
            unit=1.0,
            nodes=min(count, MOST_NODES),
            tolerance=max(BERNSTEIN**-count, 1e-11) * exact,
            rules=rules(),
            extent=np.zeros(2),
            inside=np.zeros((2, len(self.shapes)), np.int64),
            stack=np.zeros(len(self._program), np.int64),
            met=np.zeros((4 * len(which) + 1, 5)),
            events=np.zeros((len(order), room, 4)),
            spans=np.zeros((len(order), room, 4)),
        )

    @cached_property
    def _program(self) -> Array:
        return np.array(self.region.program, np.int64)

    def _run(self, scene: Scene, weight: float = 1.0) -> Array:
        """The rows that `sweep` writes, as columns."""
        rows = 8 * scene.nodes ** (len(scene.order) - 1) + 64
        while True:
            on_time()
            out, scene.extent[:] = np.empty((rows, 2 * len(scene.lo) + 2 + OWNERS)), (np.inf, -np.inf)
            used = _sweep()(scene, 0, (scene.lo + scene.hi) / 2, weight, out, 0)[2]
            if used < rows:
                return out[:used].T
            rows = used + 1

    def gridded(self, box: Box, count: int) -> Points:
        nodes, weights = gauss(count)
        free = [k in self.space and size > 0 for k, size in enumerate(box.size)]
        unit = tensor_grid([(nodes + 1) / 2 if spread else np.full(1, 0.5) for spread in free])
        weight = tensor_grid([weights if spread else np.ones(1) for spread in free]).prod(axis=0)
        return Points(box.at(unit), weight * box.size[free].prod())

    def filling(
        self, box: Box, count: int, exact: bool, across: int = -1, sides: Sequence[float] = (0,)
    ) -> Points:
        """For a face, the zone must lie at both `sides`, which are values of the coordinate `across`."""
        if across < 0 and self.clear(box):
            return self.gridded(box, count)
        if not box.size[self.space].any():
            x, weight = self.gridded(box, count)
            return Points(x[:, (inside := self.region.touches(x))], weight[inside])
        scene = self._scene(box, count, exact, across, sides)
        dim = len(box.lo)
        nodes, weights = gauss(count)
        chords, axis = self._run(scene), scene.order[-1]
        x, start = np.repeat(chords[:dim], count, axis=1), chords[dim + 1, :, None]
        x[axis] = (start + (chords[axis, :, None] - start) * (nodes + 1) / 2).ravel()
        x[box.size == 0] = box.lo[box.size == 0, None]
        return Points(x, np.outer(chords[dim], weights).ravel())

    def face(self, lower: Box, upper: Box, axis: int, count: int, exact: bool) -> tuple[Points, bool]:
        """Where the first box ends and the second begins; and whether that is all of the side they share."""
        shared = Box(np.maximum(lower.lo, upper.lo), np.minimum(lower.hi, upper.hi))
        shared = shared.between(axis, lower.hi[axis], lower.hi[axis])
        if self.clear(lower) or self.clear(upper):
            points = self.gridded(shared, count)
        elif axis not in self.space:
            points = self.filling(shared, count, exact)
        else:
            sides = np.nextafter(self._snapped(lower).hi[axis], -np.inf), self._snapped(upper).lo[axis]
            points = self.filling(shared, count, exact, axis, sides)
        share = points.weight.sum() / shared.size[[k for k in self.space if k != axis]].prod()
        return Points(*(a[..., : len(points.weight) * (share > HAIR)] for a in points)), share > 1 - SAME

    def walls(self, box: Box, count: int, exact: bool) -> list[Piece]:
        """Those that bound the zone's part of the box, whether they pass through it or lie on its sides."""
        if self.clear(box):
            return self._sides(box, count)
        scene, dim, pieces = self._scene(box, count, exact), len(box.lo), []
        which, free = self.surfaces.deciding(Box(scene.lo, scene.hi)), scene.order.tolist()
        near, found = scene.codes[:, NEAR] > 0, [np.zeros((2 * dim + 2 + OWNERS, 0))]
        shared = np.count_nonzero(scene.rows[near & (scene.codes[:, HEIGHT] < 0), 3], axis=0)
        for axis in (k for k in free if shared[k] or k in scene.codes[near, HEIGHT]):
            order = np.array([*(k for k in free if k != axis), axis])
            unit = box.size[free].min() / box.size[axis]
            found.append(self._run(scene._replace(order=order, walls=True, unit=float(unit))))
        rows = np.hstack(found)
        names = rows[2 * dim + 1 :].astype(np.int64)
        keys = (names[0] * len(which) * OWNERS + names[2:].sum(axis=0)) * len(which) + names[1]
        for key in np.unique(keys):
            own = rows[:, keys == key]
            beyond, surfaces = int(own[2 * dim + 1, 0]), which[own[2 * dim + 2 :, 0].astype(int)]
            shapes = frozenset(self.names[s] for s in self.surfaces.shape[surfaces] if s < len(self.names))
            if shapes == {"box"} and own[dim].sum() < HAIR * box.size[free].prod() / box.size[free].max():
                continue  # rounding, where a round wall touches the domain's side
            rectangle = self._rectangle(surfaces, box, own[dim].sum())
            pieces.append(Piece(own[:dim], own[dim], own[dim + 1 : 2 * dim + 1], shapes, beyond, rectangle))
        return pieces

    def interface(self, own: Box, other: Box, beyond: int, count: int, exact: bool) -> list[Piece]:
        """Where the zone's part of one box meets the part of another that has the pattern `beyond`."""
        lo, hi = np.maximum(own.lo, other.lo), np.minimum(own.hi, other.hi)
        touching = [k for k in self.space if hi[k] - lo[k] < SAME * min(own.size[k], other.size[k])]
        if len(touching) > 1:
            return []
        pieces = self.walls(Box(lo, hi).between(touching, own.lo[touching], own.hi[touching]), count, exact)
        step = SAME * np.minimum(own.size, other.size)[:, None]
        return [
            piece
            for piece in pieces
            if piece.beyond == beyond
            and (np.abs(other.unit(piece.x + step * piece.normal)[self.space] - 0.5) < 0.5).all(0).mean()
            > 0.5
        ]

    def _rectangle(self, surfaces: Array, box: Box, area: float) -> Box | None:
        if (axis := self.surfaces.flat[surfaces[0]]) < 0:
            return None
        lo, hi = self.surfaces.lo[surfaces].max(axis=0), self.surfaces.hi[surfaces].min(axis=0)
        part = Box(np.clip(lo, box.lo, box.hi), np.clip(hi, box.lo, box.hi))
        return part if area > (1 - SAME) * part.size[[k for k in self.space if k != axis]].prod() else None

    def _sides(self, box: Box, count: int) -> list[Piece]:
        pieces = []
        for axis, sign in ((axis, sign) for axis in self.space for sign in (-1, 1)):
            at, end = (ends.lo[axis] if sign < 0 else ends.hi[axis] for ends in (box, self.domain))
            if abs(at - end) < SAME * box.size[axis]:
                x, weight = self.gridded(side := box.between(axis, at, at), count)
                normal = np.outer(sign * (np.arange(len(x)) == axis), np.ones(len(weight)))
                pieces.append(Piece(x, weight, normal, frozenset(["box"]), -1, side))
        return pieces

    def _through(self, box: Box) -> list[Piece]:
        """The walls that pass through the box."""
        if self.clear(box) or not self.surfaces.reaching(self._snapped(box), closed=False).any():
            return []
        lo, hi = (box.lo + SAME * box.size)[:, None], (box.hi - SAME * box.size)[:, None]
        return [
            p for p in self.walls(box, 3, exact=False) if ((lo < p.x) & (p.x < hi))[self.space].all(0).any()
        ]

    def is_cut(self, box: Box) -> bool:
        return bool(self._through(box))

    def planes(self, box: Box) -> list[tuple[int, float]]:
        """Where the box is best cut: at flat walls, and through the tips of notches, to part their sides."""
        found, through = [], self._through(box)
        for piece in through:
            axis = int(np.abs(piece.normal[:, 0]).argmax())
            if np.count_nonzero(piece.normal.any(axis=1)) == 1:
                found.append((axis, float(piece.x[axis, 0])))
        for axes, tips in self.notches if len(through) > 1 else ():
            unit = (tips - box.lo[axes]) / box.size[axes]
            tips, unit = (a[(np.abs(unit - 0.5) <= 0.5).all(axis=1)] for a in (tips, unit))
            found += [
                (axes[k], float(tips[tip, k])) for tip, k in np.argwhere(np.abs(unit - 0.5) < 0.5 - HAIR)
            ]
        return found

    def trim(self, box: Box) -> Box | None:
        """The least box that holds the zone's part of this one; None if there is no such part.

        A sliver would leave most of a patch's functions undetermined."""
        if self.clear(box):
            return box
        scene, lo, hi = self._scene(box, 3, exact=False), box.lo.copy(), box.hi.copy()
        for axis in scene.order:
            self._run(scene._replace(order=np.r_[axis, scene.order[scene.order != axis]]), weight=0.0)
            (start, stop), slack = scene.extent, SAME * box.size[axis]
            if stop - start < slack:
                return None
            lo[axis] = start if start > lo[axis] + slack else lo[axis]
            hi[axis] = stop if stop < hi[axis] - slack else hi[axis]
        return Box(lo, hi)


def cutters_of(problem: Problem) -> list[Cutter]:
    """One for each zone."""
    if (materials := problem.materials) is None:
        return [Cutter(problem.region, problem.space)]
    return [Cutter(problem.region, problem.space, materials.outlines, own) for own in materials.patterns]
