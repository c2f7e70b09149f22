"""Random points in a box or a ball of many coordinates, and on its walls."""

from __future__ import annotations

import math

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems.problem import Problem

NEAR = 0.25  # of the points


class Body:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.domain, self.space = problem, problem.domain, problem.space
        self.ball = problem.region.lone_ball
        self.owners = list(problem.region.shapes)[-1:]

    def points(self, place: Inside, unit: Array) -> tuple[Array, Array]:
        """And their normals, from points that fill the unit cube, with one more row to choose a side by.
        Those that miss the place are left out."""
        x = self.domain.at(unit[:-1])
        if not isinstance(place, Wall):
            x = place.hold(place.gathered(x))
            x = x[:, place.within(x) & self.problem.region.touches(x)]
            return x, np.zeros_like(x)
        if self.ball:
            x, normal = self.ball.nearest(self.ball.filled(x, self.domain))
        else:
            x, normal = self._on_a_side(place, x, unit[-1])
        keep = place.holds_on(x := place.hold(x), normal, self.owners)
        return x[:, keep], normal[:, keep]

    def _on_a_side(self, wall: Wall, x: Array, choice: Array) -> tuple[Array, Array]:
        """Each side gets points by its area."""
        areas = np.zeros((self.problem.dim, 2))
        areas[self.space] = 1 / self.domain.size[self.space, None]
        if wall.plane:
            areas = 0 * areas
            areas[wall.plane[0], int(wall.plane[1] == self.domain.hi[wall.plane[0]])] = 1
        axis, upper = np.divmod(np.searchsorted(np.cumsum(areas) / areas.sum(), choice, "right"), 2)
        normal, each = np.zeros_like(x), np.arange(x.shape[1])
        x[axis, each] = np.where(upper, self.domain.hi[axis], self.domain.lo[axis])
        normal[axis, each] = 2 * upper - 1
        return x, normal

    def drawn(self, place: Inside, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return self.points(place, rng.random((self.problem.dim + 1, count if place.dimension else 1)))

    def for_training(self, place: Inside, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Even points all lie far from any given one. So some are drawn in towards those asked for."""
        asked = [q.place.fixed for q in self.problem.quantities if set(self.space) <= set(q.place.fixed)]
        if not asked or not place.dimension:
            return self.drawn(place, count, rng)
        unit, near = rng.random((self.problem.dim + 1, count)), round(NEAR * count)
        lo, size = self.domain.lo[self.space], self.domain.size[self.space]
        targets = (np.array([[own[axis] for axis in self.space] for own in asked]) - lo) / size
        centres = rng.choice(targets, near).T
        unit[self.space, :near] = centres + rng.random(near) * (unit[self.space, :near] - centres)
        return self.points(place, unit)

    def measure(self, place: Inside) -> float:
        """Of what `points` draws from, before it leaves any out."""
        sizes, n = self.domain.size.copy(), len(self.space)
        for axis, (lo, hi) in () if isinstance(place, Wall) else place.bounds.items():
            sizes[axis] = hi - lo
        sizes[list(place.held)] = 1
        if self.ball:
            sizes[self.space] = self.ball.radii
            unit = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
            return float(unit * sizes.prod() * (n / self.ball.radii[0] if isinstance(place, Wall) else 1))
        whole = isinstance(place, Wall) and not place.plane
        return float(sizes.prod() * (2 * np.sum(1 / sizes[self.space]) if whole else 1))

    def outside(self, x: Array) -> tuple[Array, Array]:
        """How far each point is beyond the nearest wall, which is negative within; and that wall's normal."""
        if self.ball:
            on_it, normal = self.ball.nearest(x)
            return ((x - on_it) * normal).sum(axis=0), normal
        beyond = np.maximum(self.domain.lo[:, None] - x, x - self.domain.hi[:, None])[self.space]
        axis = np.array(self.space)[(beyond / self.domain.size[self.space, None]).argmax(axis=0)]
        normal, each = np.zeros_like(x), np.arange(x.shape[1])
        normal[axis, each] = np.sign(self.domain.unit(x)[axis, each] - 0.5)
        return np.maximum(self.domain.lo[axis] - x[axis, each], x[axis, each] - self.domain.hi[axis]), normal
