"""The part of a region that lies in a box: its extent, a quadrature that fills it, and one on its walls.

Boxes may be flat along some axes. Time and parameters are carried along and play no part.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.moments import thinned
from bumpcli.geometry.places import Wall
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.geometry.scene import (
    HEIGHT,
    KIND,
    MOST_NODES,
    NEAR,
    OWNERS,
    QUADRIC,
    Scene,
    Surfaces,
    empty_scene,
    rules,
)
from bumpcli.geometry.shapes import Polygon, Shape
from bumpcli.geometry.strips import swept
from bumpcli.numerics.polynomials import gauss, tensor_grid

SAME = 1e-9  # of a box's side: positions this close are one
SEAM = 100 * SAME  # a periodic end is read so far within the box
STEEP = 0.3  # a curved wall is taken as a graph along an axis on which its normal is nowhere less
STAGES = 8_192  # boxes whose scenes are kept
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
def _unit_grid(free: tuple[bool, ...], count: int) -> Points:
    nodes, weights = gauss(count)
    unit = tensor_grid([(nodes + 1) / 2 if spread else np.full(1, 0.5) for spread in free])
    return Points(unit, tensor_grid([weights if spread else np.ones(1) for spread in free]).prod(axis=0))


class Cutter:
    """For one zone: the points of the region that are in just those `outlines` whose bits `pattern` has.

    With `exact`, `count` Gauss nodes serve each smooth span, and integrals are good to many digits. Without,
    about so many serve a whole axis, which is enough for least squares."""

    def __init__(
        self,
        region: Region,
        space: list[int],
        outlines: Sequence[Shape] = (),
        pattern: int = 0,
        pickers: Sequence[Shape] = (),
    ) -> None:
        self.region, self.space, self.domain, self.pattern = region, space, region.domain, int(pattern)
        self.outlines, self.pickers = outlines, pickers
        self.shapes, self.names = [*region.shapes.values(), *outlines, *pickers], list(region.shapes)
        self.plain, self._clear = len(self.shapes) == 1, dict[tuple[bytes, bytes], bool]()
        self._stage = lru_cache(STAGES)(self._staged)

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
        middle = (box.lo + box.hi)[:, None] / 2
        pattern = sum(int(shape.contains(middle)[0]) << k for k, shape in enumerate(self.outlines))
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
        """With its own room to write in, since threads share the rest."""
        scene = self._stage((*box.lo, *box.hi), across, tuple(sides))[0]
        room = len(scene.order), 64 + 24 * int(scene.codes[:, NEAR].sum()), 4
        return scene._replace(
            nodes=min(count, MOST_NODES),
            tolerance=max(BERNSTEIN**-count, 1e-11) * exact,
            extent=np.zeros(2),
            inside=np.zeros((2, len(self.shapes)), np.int64),
            stack=np.zeros(len(scene.program), np.int64),
            met=np.empty((4 * len(scene.rows) + 1, 5)),
            events=np.zeros(room),
            spans=np.zeros(room),
        )

    def _staged(self, ends: tuple[float, ...], across: int, sides: tuple[float, ...]) -> tuple[Scene, Array]:
        """What a box's scenes share, and the numbers of their surfaces."""
        surfaces, box = self.surfaces, self._snapped(Box(*np.reshape(ends, (2, -1))))
        reach = box if across < 0 else box.between(across, min(sides), max(sides))
        which, near = surfaces.deciding(reach), surfaces.reaching(reach, closed=True)
        codes, others = surfaces.codes[which], np.flatnonzero(near & (surfaces.shape > 0))
        least, most = surfaces.steepness(which, box)
        graph = (least.max(axis=1) > STEEP) | (codes[:, KIND] != QUADRIC)
        codes[:, NEAR], codes[:, HEIGHT] = near[which], np.where(graph, least.argmax(axis=1), -1)
        steepest = surfaces.reaching(reach, closed=False)[which] @ (least + SAME * most)
        order = [k for k in np.argsort(steepest, kind="stable") if k in self.space and box.size[k] > 0]
        meeting = others[surfaces.meets[others]]
        tangled = len(set(surfaces.shape[meeting].tolist())) > 1
        first, last = len(self.names), len(self.shapes) - len(self.pickers)
        scene = empty_scene()._replace(
            rows=surfaces.rows[which],
            codes=codes,
            program=self.region.program_in(reach),
            outlines=np.arange(first, last),
            pickers=np.arange(last, len(self.shapes)),
            own=self.pattern,
            lo=box.lo,
            hi=box.hi,
            size=box.size,
            order=np.array(order, np.int64),
            across=across,
            sides=np.array(sides, float),
            contacts=surfaces.contacts(meeting, box) if tangled else np.zeros((0, len(box.lo))),
            tangled=tangled,
            traced=len(order) == 2 and bool(surfaces.minor[others].any()),
            unit=1.0,
            rules=rules(),
        )
        return scene, which

    def gridded(self, box: Box, count: int) -> Points:
        free = [k in self.space and size > 0 for k, size in enumerate(box.size.tolist())]
        unit, weight = _unit_grid(tuple(free), count)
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
        chords, axis, dim = swept(scene), scene.order[-1], len(box.lo)
        x, weight = on_chords(chords[:dim], chords[dim], chords[dim + 1], axis, count)
        if scene.traced:
            x, weight = thinned(x, weight, scene.order.tolist(), count)
        x[box.size == 0] = box.lo[box.size == 0, None]
        return Points(x, weight)

    def face(self, lower: Box, upper: Box, axis: int, count: int, exact: bool) -> tuple[Points, bool]:
        """Where the first box ends and the second begins; and whether that is all of the side they share."""
        shared = Box(np.maximum(lower.lo, upper.lo), np.minimum(lower.hi, upper.hi))
        shared = shared.between(axis, lower.hi[axis], lower.hi[axis])
        if self.clear(lower) or self.clear(upper):
            points = self.gridded(shared, count)
        elif axis not in self.space:
            points = self.filling(shared, count, exact)
        elif upper.lo[axis] < lower.lo[axis]:  # periodic ends, where the region is the same
            within = lower.hi[axis] - SEAM * lower.size[axis]
            points = self.filling(shared.between(axis, within, within), count, exact)
            points.x[axis] = lower.hi[axis]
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
        which, free = self._stage((*box.lo, *box.hi), -1, (0,))[1], scene.order.tolist()
        near, found = scene.codes[:, NEAR] > 0, [np.zeros((2 * dim + 2 + OWNERS, 0))]
        shared = np.count_nonzero(scene.rows[near & (scene.codes[:, HEIGHT] < 0), 3], axis=0)
        for axis in (k for k in free if shared[k] or k in scene.codes[near, HEIGHT]):
            order = np.array([*(k for k in free if k != axis), axis])
            unit = box.size[free].min() / box.size[axis]
            found.append(swept(scene._replace(order=order, walls=True, unit=float(unit))))
        rows = np.hstack(found)
        met, total = which[rows[2 * dim + 2 :].astype(int)], len(self.surfaces.wall)
        walls = self.surfaces.wall[met]
        zones = np.unique(rows[2 * dim + 1], return_inverse=True)[1]
        keys = (zones * total * OWNERS + walls[1:].sum(axis=0)) * total + walls[0]
        for key in np.unique(keys):
            own = rows[:, keys == key]
            beyond, surfaces = int(own[2 * dim + 1, 0]), met[:, keys == key]
            shapes = frozenset(
                self.names[s] for s in self.surfaces.shape[surfaces[:, 0]] if s < len(self.names)
            )
            if shapes == {"box"} and own[dim].sum() < HAIR * box.size[free].prod() / box.size[free].max():
                continue  # rounding, where a round wall touches the domain's side
            rectangle = None if np.ptp(surfaces[0]) else self._rectangle(surfaces[:, 0], box, own[dim].sum())
            piece = Piece(own[:dim], own[dim], own[dim + 1 : 2 * dim + 1], shapes, beyond, rectangle)
            pieces.append(self._as_drawn(piece, surfaces[0]))
        return pieces

    def _as_drawn(self, piece: Piece, surfaces: Array) -> Piece:
        """A smooth outline's wall is its curve; and where two zones meet at a slit, each has a wall."""
        index, x, normal = self.surfaces.shape[surfaces[0]], piece.x, piece.normal
        if isinstance(shape := self.shapes[index], Polygon) and shape.smooth:
            x[shape.axes], tangent = shape.on_curve(x[shape.axes], surfaces - self.surfaces.starts[index])
            across = tangent[::-1] * [[1], [-1]] / np.hypot(*tangent)
            piece.weight[:] *= np.hypot(*tangent)
            normal[shape.axes] = across * np.sign((across * normal[shape.axes]).sum(axis=0))
        for name, slit in self.region.slits.items() if piece.beyond >= 0 else ():
            along = np.abs((slit.nearest(x)[1] * normal).sum(axis=0)) > 1 - SAME
            if (along & self.region.lies_on(slit, x)).all():
                return piece._replace(owners=frozenset([name]), beyond=-1)
        return piece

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
            if np.count_nonzero(piece.normal.any(axis=1)) == 1 and not np.ptp(piece.x[axis]):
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
            swept(scene._replace(order=np.r_[axis, scene.order[scene.order != axis]]), weight=0.0)
            (start, stop), slack = scene.extent, SAME * box.size[axis]
            if stop - start < slack:
                return None
            slack = SAME**0.5 * (stop - start)  # where a round wall touches a side, rounding has its root
            lo[axis] = start if start > lo[axis] + slack else lo[axis]
            hi[axis] = stop if stop < hi[axis] - slack else hi[axis]
        return Box(lo, hi)


def on_chords(ends: Array, weight: Array, starts: Array, axis: int, count: int) -> Points:
    """Gauss points on chords along an axis, each from its start to its end (dim, chords)."""
    (nodes, weights), x = gauss(count), np.repeat(ends, count, axis=1)
    x[axis] = (starts[:, None] + np.outer(ends[axis] - starts, nodes + 1) / 2).ravel()
    return Points(x, np.outer(weight, weights).ravel())
