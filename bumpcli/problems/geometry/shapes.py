"""Balls, boxes and polygons: what lies inside each, and the smooth surfaces that bound it.

Points have shape (dim, count) and include time, which no shape depends on.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bumpcli.arrays import Array

# In sides of the domain: a small surface still needs points, and a huge one is mostly outside.
LEAST_FACE, MOST_SEGMENT, BALL_SHARES = 0.25, 4.0, (0.75, 16)


@dataclass(frozen=True)
class Box:
    lo: Array
    hi: Array

    @property
    def size(self) -> Array:
        return self.hi - self.lo

    def at(self, unit: Array) -> Array:
        return self.lo[:, None] + self.size[:, None] * unit

    def unit(self, x: Array) -> Array:
        return (x - self.lo[:, None]) / self.size[:, None]

    def contains(self, x: Array) -> Array:
        return np.all((x >= self.lo[:, None]) & (x <= self.hi[:, None]), axis=0)

    def between(self, axis: int | list[int], lo: Array | float, hi: Array | float) -> "Box":
        box = Box(self.lo.copy(), self.hi.copy())
        box.lo[axis], box.hi[axis] = lo, hi
        return box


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
    corners: Array

    def edges(self) -> list[tuple[Array, Array]]:
        pairs = zip(self.corners, np.roll(self.corners, -1, axis=0), strict=True)
        return [(a, b) for a, b in pairs if np.any(a != b)]

    def contains(self, x: Array) -> Array:
        """A ray from a point inside crosses an odd number of edges."""
        (px, py), inside = x[self.axes], np.zeros(x.shape[1], bool)
        for (ax, ay), (bx, by) in self.edges():
            if ay != by:
                inside ^= ((ay > py) != (by > py)) & (px < ax + (py - ay) * (bx - ax) / (by - ay))
        return inside

    def acute_corners(self) -> Array:
        """Shape (count, 2)."""
        starts = np.array([a for a, _ in self.edges()]).reshape(-1, 2)
        ahead, behind = (np.roll(starts, shift, axis=0) - starts for shift in (-1, 1))
        return starts[(ahead * behind).sum(axis=1) > 0]

    def surfaces(self) -> list[Surface]:
        return [Segment(self.axes, a, b) for a, b in self.edges()]


Shape = Ball | Cuboid | Polygon
