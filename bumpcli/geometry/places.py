"""Where a relation holds, and how to put points there."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.parts import bodies_of
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.geometry.shapes import Face, Shape, Slit, Surface, bounds_of
from bumpcli.limits import MESHED

PILOT_POINTS = 2_048
FEW_POINTS = 64  # on each of the many sides of a box in many coordinates
Draw = Callable[[int], Array]  # this many points in the domain's box, shape (dim, count)


def lattice(dim: int, count: int, shift: Array | float = 0.5) -> Array:
    """Roberts' additive sequence in the unit cube: any run of it, on any axes, is evenly spread."""
    if dim > 2 * MESHED:  # there its steps are too much alike, and chance does better
        return (np.reshape(shift, (-1, 1)) + np.random.default_rng(0).random((count, dim)).T) % 1
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dim + 1))
    steps = ratio ** -np.arange(1, dim + 1)
    return (np.reshape(shift, (-1, 1)) + np.outer(steps, np.arange(1, count + 1))) % 1


@dataclass(frozen=True)
class Inside:
    """The region, with some coordinates held: the interior, an instant, an edge or a point."""

    region: Region
    fixed: Mapping[int, float] = field(default_factory=dict)
    bounds: Mapping[int, tuple[float, float]] = field(default_factory=dict, kw_only=True)  # as in x < 0.5

    @property
    def held(self) -> dict[int, float]:
        """The coordinates that have one value all over it."""
        return dict(self.fixed)

    def within(self, x: Array) -> Array:
        keep = np.ones(x.shape[1], bool)
        for axis, (lo, hi) in self.bounds.items():
            keep &= (lo <= x[axis]) & (x[axis] <= hi)
        return keep

    def hold(self, x: Array) -> Array:
        x = x.copy()
        for axis, value in self.fixed.items():
            x[axis] = value
        return x

    def gathered(self, x: Array) -> Array:
        """Points that fill the domain evenly, moved so that they fill the bounds."""
        x, domain = x.copy(), self.region.domain
        if (ball := self.region.lone_ball) and not isinstance(self, Wall):
            x = ball.filled(x, domain)
        for axis, (lo, hi) in self.bounds.items():
            x[axis] = lo + (hi - lo) * (x[axis] - domain.lo[axis]) / domain.size[axis]
        return x

    def holds(self, x: Array) -> Array:
        gap = (self.hold(x) - x) / self.region.domain.size[:, None]
        return np.abs(gap).max(axis=0) < HAIR

    def contains(self, x: Array) -> Array:
        return self.holds(x) & self.within(x) & self.region.touches(x)

    @property
    def dimension(self) -> int:
        return len(self.region.domain.lo) - len(self.fixed)

    @cached_property
    def share(self) -> float:
        """The fraction of the box that it fills."""
        dim = len(self.region.domain.lo)
        pilot = self.region.domain.at(lattice(dim, PILOT_POINTS * (16 if dim <= MESHED else 1)))
        return self.snap(self.gathered(pilot))[0].shape[1] / pilot.shape[1]

    @property
    def sides(self) -> float:
        """Its weight in the loss, in sides of the domain."""
        return 1.0

    def snap(self, x: Array) -> tuple[Array, Array]:
        """Move points to the place and drop those that miss it. Also gives their normals."""
        x = self.hold(x)
        x = x[:, self.within(x) & (self.region.touches(x) if self.fixed else self.region.contains(x))]
        return x, np.zeros_like(x)

    def scatter(self, draw: Draw, count: int) -> tuple[Array, Array]:
        count = count if self.dimension else 1
        x, normal = self.snap(self.gathered(draw(int(count / self.share * 1.2) + 16)))
        return x[:, :count], normal[:, :count]


@dataclass(frozen=True)
class Wall(Inside):
    """Part of the spatial boundary: that made by one shape, that in a plane, or all but some.
    `pickers` narrow it to the part that lies in them, or on their surfaces."""

    owner: str | None = None
    plane: tuple[int, float] | None = None
    without: tuple["Wall", ...] = ()
    pickers: Mapping[str, Shape] = field(default_factory=dict)
    faces: Facets | None = field(default=None, repr=False)  # of a CAD part, where its own share of it lies

    @property
    def dimension(self) -> int:
        return super().dimension - 1

    @property
    def held(self) -> dict[int, float]:
        return dict(self.fixed) | dict([self.plane] if self.plane else [])

    def _placed(self, x: Array, normal: Array) -> Array:
        keep = self.within(x)
        if self.plane:
            axis, value = self.plane
            keep &= np.abs(x[axis] - value) < HAIR * self.region.domain.size[axis]
            keep &= np.abs(normal[axis]) > 1 - 1e-9
        else:
            keep &= ~self.region.on_the_axis(x, normal)
        for shape in self.pickers.values():
            step = HAIR / 2 * self.region.domain.size[:, None] * normal
            keep &= shape.contains(x + step) | shape.contains(x - step)
        return keep

    def _keeps(self, x: Array, normal: Array) -> Array:
        keep = self._placed(x, normal)
        for other in self.without:
            keep &= ~other.contains(other.hold(x))
        return keep

    def holds_on(self, x: Array, normal: Array, owners: Collection[str]) -> Array:
        """Which of some points of the boundary belong to it. They lie on the surfaces of these shapes."""
        keep = self._placed(x, normal) & (self.owner is None or self.owner in owners)
        for other in self.without:
            keep &= ~other.holds_on(x, normal, owners)
        return keep

    def onto(self, surface: Surface, x: Array) -> tuple[Array, Array]:
        """The nearest points of a surface that belong to this wall, and their outward normals."""
        x, normal = surface.nearest(self.hold(x))
        if isinstance(surface, Slit):  # its two faces take turns
            normal = normal * (-1) ** np.arange(x.shape[1])
            x = x - 1e-3 * HAIR * self.region.domain.size[:, None] * normal
            bounding = self.region.contains(x)
        else:
            bounding, normal = self.region.outward(x, normal)
        keep = bounding & self._keeps(x, normal)
        return x[:, keep], normal[:, keep]

    def _spread(self, surface: Surface, x: Array) -> Array:
        """A part of a wall may be too small for points spread over all of it to find."""
        domain = self.region.domain
        if surface is self.faces and not self.pickers and not self.bounds:
            return surface.spread(x, domain)
        if self.pickers or (isinstance(surface, Face | Facets) and self.bounds):
            window = domain
            for box in (bounds_of(shape, domain) for shape in self.pickers.values()):
                window = Box(np.maximum(window.lo, box.lo), np.minimum(window.hi, box.hi))
            x = self.gathered(x) if self.bounds else window.at(domain.unit(x))
        elif not (self.plane and isinstance(surface, Facets)):
            return surface.spread(x, domain)
        if self.plane and isinstance(surface, Facets):
            x = np.where(np.arange(len(x))[:, None] == self.plane[0], self.plane[1], x)
        return surface.nearest(x)[0]

    @cached_property
    def pieces(self) -> list[tuple[Surface, float]]:
        """Each surface that takes part, and the fraction of it that does."""
        domain, found = self.region.domain, []
        pilot = domain.at(
            lattice(len(domain.lo), count := PILOT_POINTS if len(domain.lo) <= MESHED else FEW_POINTS)
        )
        surfaces: list[Surface] = [self.faces] if self.faces else []
        for name, surface in self.region.surfaces:
            if self.owner in (None, name) and not (self.faces and bodies_of(self.region.shapes[name])):
                surfaces.append(surface)
        for surface in surfaces:
            kept = self.onto(surface, self._spread(surface, pilot))[0].shape[1]
            found += [(surface, kept / count)] if kept else []
        return found

    @cached_property
    def share(self) -> float:
        return sum(surface.share(self.region.domain) * part for surface, part in self.pieces)

    @property
    def sides(self) -> float:
        return self.share

    def contains(self, x: Array) -> Array:
        found = np.zeros(x.shape[1], bool)
        for surface, _ in self.pieces:
            near = np.flatnonzero(self.region.lies_on(surface, x))
            found[near] |= self._keeps(*surface.nearest(x[:, near]))
        return found & self.holds(x)

    def snap(self, x: Array, reach: Array | float = np.inf) -> tuple[Array, Array]:
        """`reach` (dim, count) is how far each point may move."""
        parts = []
        for surface, _ in self.pieces:
            near = np.all(np.abs(surface.nearest(self.hold(x))[0] - x) <= reach, axis=0)
            parts.append(self.onto(surface, x[:, near]))
        return _joined(parts)

    def scatter(self, draw: Draw, count: int) -> tuple[Array, Array]:
        """`count` points for each whole side."""
        domain, parts = self.region.domain, []
        for surface, part in self.pieces:
            wanted = max(3, round(count * surface.share(domain) * part))
            if not self.dimension and isinstance(surface, Face):
                wanted = 1
            x, normal = self.onto(surface, self._spread(surface, draw(int(wanted / part * 1.2) + 16)))
            parts.append((x[:, :wanted], normal[:, :wanted]))
        return _joined(parts)


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.hstack([x for x, _ in parts]), np.hstack([normal for _, normal in parts])
