"""Balls, boxes, polygons and meshes: what lies inside each, and the surfaces that bound it.

Points have shape (dim, count) and include time, which no shape depends on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry import outlines
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets

# In sides of the domain: a small surface still needs points, and a huge one is mostly outside.
LEAST_FACE, MOST_SEGMENT, BALL_SHARES = 0.25, 4.0, (0.75, 16)
MINOR = 1 / 32  # of a perimeter: a shorter side is a step along a curve, not a wall of its own


class Surface(Protocol):
    def spread(self, x: Array, domain: Box) -> Array:
        """Carry points that fill the domain evenly to points that fill the surface evenly."""

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """The closest points on the surface, and a unit normal of either sign."""

    def share(self, domain: Box) -> float:
        """The number of points that it deserves, relative to a whole side of the domain."""

    def bounds(self, domain: Box) -> Box:
        """The least box that holds it."""


@dataclass(frozen=True)
class Face:
    """A box that is flat along one axis."""

    box: Box
    axis: int

    def spread(self, x: Array, domain: Box) -> Array:
        return self.box.at(domain.unit(x))

    def nearest(self, x: Array) -> tuple[Array, Array]:
        normal = np.zeros_like(x)
        normal[self.axis] = 1
        return np.clip(x, self.box.lo[:, None], self.box.hi[:, None]), normal

    def share(self, domain: Box) -> float:
        return max(LEAST_FACE, float(np.prod(np.delete(self.box.size / domain.size, self.axis))))

    def bounds(self, domain: Box) -> Box:
        return self.box


@dataclass(frozen=True)
class Segment:
    axes: list[int]
    start: Array
    end: Array

    def _along(self, x: Array, fraction: Array) -> Array:
        x = x.copy()
        x[self.axes] = self.start[:, None] + np.outer(self.end - self.start, fraction)
        return x

    def spread(self, x: Array, domain: Box) -> Array:
        return self._along(x, domain.unit(x)[self.axes[0]])

    def nearest(self, x: Array) -> tuple[Array, Array]:
        edge, normal = self.end - self.start, np.zeros_like(x)
        fraction = edge @ (x[self.axes] - self.start[:, None]) / (edge @ edge)
        normal[self.axes] = np.array([[edge[1]], [-edge[0]]]) / np.hypot(*edge)
        return self._along(x, np.clip(fraction, 0, 1)), normal

    def share(self, domain: Box) -> float:
        return min(MOST_SEGMENT, float(np.hypot(*((self.end - self.start) / domain.size[self.axes]))))

    def bounds(self, domain: Box) -> Box:
        return domain.between(self.axes, np.minimum(self.start, self.end), np.maximum(self.start, self.end))


@dataclass(frozen=True)
class Ball:
    """A shape, and its own single surface. With several radii it is an ellipse or an ellipsoid."""

    axes: list[int]
    centre: Array
    radii: Array

    def _unit(self, x: Array) -> Array:
        return (x[self.axes] - self.centre[:, None]) / self.radii[:, None]

    def contains(self, x: Array) -> Array:
        return (self._unit(x) ** 2).sum(axis=0) <= 1

    def surfaces(self) -> list[Surface]:
        return [self]

    def spread(self, x: Array, domain: Box) -> Array:
        unit, x = domain.unit(x)[self.axes], x.copy()
        if len(self.axes) == 2:
            direction = np.stack([np.cos(2 * np.pi * unit[0]), np.sin(2 * np.pi * unit[0])])
        else:
            from scipy.special import ndtri

            direction = ndtri(np.clip(unit, 1e-9, 1 - 1e-9))
        x[self.axes] = self.centre[:, None] + self.radii[:, None] * direction
        return self.nearest(x)[0]

    def filled(self, x: Array, domain: Box) -> Array:
        """Carry points that fill the domain evenly to points that fill the ball evenly."""
        from scipy.special import chdtr, ndtri

        normal, x = ndtri(np.clip(domain.unit(x)[self.axes], 1e-9, 1 - 1e-9)), x.copy()
        square, n = (normal**2).sum(axis=0) + 1e-300, len(self.axes)
        x[self.axes] = self.centre[:, None] + self.radii[:, None] * normal * chdtr(n, square) ** (
            1 / n
        ) / np.sqrt(square)
        return x

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Along the ray from the centre, which on an ellipse is only nearly the shortest way."""
        unit, normal, x = self._unit(x), np.zeros_like(x), x.copy()
        unit[0, ~unit.any(axis=0)] = 1
        unit /= np.sqrt((unit**2).sum(axis=0))
        x[self.axes] = self.centre[:, None] + self.radii[:, None] * unit
        normal[self.axes] = unit * (self.radii.min() / self.radii)[:, None]
        return x, normal / np.sqrt((normal**2).sum(axis=0))

    def share(self, domain: Box) -> float:
        across = 2 * self.radii.max() / np.min(domain.size[self.axes])
        return float(np.clip(np.pi * across ** (len(self.axes) - 1), *BALL_SHARES))

    def bounds(self, domain: Box) -> Box:
        return domain.between(self.axes, self.centre - self.radii, self.centre + self.radii)


@dataclass(frozen=True)
class Cuboid:
    axes: list[int]
    box: Box

    def contains(self, x: Array) -> Array:
        return Box(self.box.lo[self.axes], self.box.hi[self.axes]).contains(x[self.axes])

    def surfaces(self) -> list[Surface]:
        ends = [(k, end[k]) for k in self.axes for end in (self.box.lo, self.box.hi)]
        return [Face(self.box.between(k, end, end), k) for k, end in ends]


@dataclass(frozen=True)
class Polygon:
    axes: list[int]
    corners: Array  # (count, 2), none the same as the next
    smooth: bool = False  # whether it stands for a smooth curve

    @property
    def traced(self) -> bool:
        """Whether it has so many sides that they are taken together."""
        return len(self.corners) > 1 / MINOR

    @cached_property
    def ends(self) -> Array:
        return np.roll(self.corners, -1, axis=0)

    @cached_property
    def minor(self) -> Array:
        lengths = np.linalg.norm(self.ends - self.corners, axis=1)
        return (lengths < MINOR * lengths.sum()) & self.traced

    @cached_property
    def facets(self) -> Facets:
        height = np.full(len(self.corners), np.ptp(self.corners, axis=0).max())
        a, b, c, d = (np.c_[x, k * height] for k in (-1, 1) for x in (self.corners, self.ends))
        return Facets(self.axes, np.vstack([np.stack([a, b, d], axis=1), np.stack([a, d, c], axis=1)]))

    def contains(self, x: Array) -> Array:
        """A ray from a point inside crosses an odd number of edges."""
        if self.traced:
            return self.facets.encloses(x)
        (px, py), inside = x[self.axes], np.zeros(x.shape[1], bool)
        for (ax, ay), (bx, by) in zip(self.corners, self.ends, strict=True):
            if ay != by:
                inside ^= ((ay > py) != (by > py)) & (px < ax + (py - ay) * (bx - ax) / (by - ay))
        return inside

    def acute_corners(self) -> Array:
        """Shape (count, 2)."""
        acute = outlines.turns(self.corners) > np.pi / 2 + 1e-9
        return self.corners[acute & ~(self.minor & np.roll(self.minor, 1))]

    def on_curve(self, x: Array, side: Array) -> tuple[Array, Array]:
        """Points (2, count) of these sides, moved onto the smooth curve; and its tangents there, whose
        lengths are the curve's over the side's."""
        a, b, c, d = (self.corners[(side + k) % len(self.corners)].T for k in range(-1, 3))
        length = np.hypot(*(c - b))
        s, change = ((x - b) * (c - b)).sum(axis=0) / length**2, d - 3 * c + 3 * b - a
        bend, bulge = a - 2 * b + c + s * change, s * (1 - s) / 2 - 1 / 12
        return x - bend * bulge, (c - b - bend * (0.5 - s) - change * bulge) / length

    def surfaces(self) -> list[Surface]:
        if self.traced:
            return [self.facets]
        return [Segment(self.axes, a, b) for a, b in zip(self.corners, self.ends, strict=True)]


class Rod(NamedTuple):
    """A cylinder with ends."""

    start: Array
    end: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Mesh:
    """A solid in three axes. Its faces run anticlockwise, seen from outside."""

    axes: list[int]
    vertices: Array  # (count, 3)
    faces: Array  # (count, 3)
    coarseness: float = 0.0  # where it stands for something round, the relative error of its area
    source: Any = None  # what it stands for, exactly: another shape, a `Rod`, or the `Bodies` of a part

    @property
    def triangles(self) -> Array:
        return self.vertices[self.faces]

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.axes, self.triangles)

    def contains(self, x: Array) -> Array:
        return self.facets.encloses(x)

    def surfaces(self) -> list[Surface]:
        return [self.facets]


@dataclass(frozen=True)
class Slit(Segment):
    """A cut of no width. Its two faces are kept apart by lying in different zones."""

    def contains(self, x: Array) -> Array:
        return np.zeros(x.shape[1], bool)

    def surfaces(self) -> list[Surface]:
        return [self]

    def flank(self, within: Callable[[Array], Array], domain: Box) -> Polygon:
        """The square on its left. It reaches past an end that is not `within` the region, so that the two
        faces are in different zones there too."""
        along, x = self.end - self.start, domain.at(np.full((len(domain.lo), 2), 0.5))
        first, last = ~within(self._along(x, np.array([-1e-6, 1 + 1e-6])))
        a, b, across = self.start - first * along, self.end + last * along, along[::-1] * [-1, 1]
        corners = np.array([a, self.start, self.end, b, b + across, a + across])
        return Polygon(self.axes, outlines.distinct(corners))


Shape = Ball | Cuboid | Polygon | Mesh | Slit


def bounds_of(shape: Shape, domain: Box) -> Box:
    boxes = [surface.bounds(domain) for surface in shape.surfaces()] or [domain]
    lo, hi = np.min([box.lo for box in boxes], axis=0), np.max([box.hi for box in boxes], axis=0)
    return domain.between(shape.axes, lo[shape.axes], hi[shape.axes])
