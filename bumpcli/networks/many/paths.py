"""The error at any point, from random paths.

The error e solves the linearised problem, Σ Dⱼₖ eⱼₖ + b·∇e + c e = r, with the residual r as its source.
Time is one more coordinate, along which paths only drift.
By Feynman and Kac, e(x) is the mean, over the diffusions that start at x, of −∫r ds plus the error where
the path ends, each discounted by exp ∫c. A wall with a value ends a path. One with a flux reflects it, and
adds its own residual for the distance that it pushes it back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Wall
from bumpcli.networks.many.cloud import Rows
from bumpcli.networks.many.places import Body
from bumpcli.networks.models.diagonal import rows_of
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.problem import Problem, Relation
from bumpcli.system.budget import on_time

STRIDE = 0.04  # of the domain: the longest step along an axis, as a deviation or a drift
SHORTEST = 0.25  # of that, beside a wall that ends paths
CLEARANCE = 2.5  # steps, to such a wall
# The share of a step by which a path that is seen only now and then misses a wall (Gobet and Menozzi, 2010)
OVERSHOOT = 0.5826
DISCOUNT = 0.1  # the most that a step may change a path's weight by
SPENT = 1e-3  # a path whose weight is lower has nothing to add
RIDGE = 1e-8  # on the correlations, which may be perfect
MOST_STEPS = 3_000
EXPLODED = 1e6  # a path's weight


class NoPaths(Exception):
    """The argument says why they do not apply."""


class Linearised(NamedTuple):
    residual: Array
    c: Array
    b: Array  # (dim, points)
    d: Array  # the diagonal of D
    mixed: Array  # (dim, dim, points): the rest of it; or (0, 0, points)


def require_paths(problem: Problem) -> None:
    if len(problem.unknowns) > 1 or len(problem.equations) > 1:
        raise NoPaths("there are several unknowns")
    for condition in problem.conditions:
        highest = max(len(axes) for _, axes in condition.slots)
        on_a_wall = isinstance(condition.place, Wall) and not condition.place.fixed
        if not (highest < 2 if on_a_wall else list(condition.place.fixed) == [problem.time] and not highest):
            raise NoPaths(
                f"{condition.label} is neither a value nor a flux on a wall, "
                "nor a value at one end of the time"
            )


class Paths:
    def __init__(self, problem: Problem, piece: Piece, rng: np.random.Generator) -> None:
        require_paths(problem)
        self.problem, self.piece, self.rng, self.body = problem, piece, rng, Body(problem)
        self.size = problem.domain.size[:, None]
        self.walls = [c for c in problem.conditions if isinstance(c.place, Wall)]
        self.ends = [c for c in problem.conditions if not isinstance(c.place, Wall)]
        self.absorbing = any(not any(axes for _, axes in c.slots) for c in self.walls)

    def _linearised(self, relation: Relation, x: Array, normal: Array) -> Linearised:
        rows, dim = Rows(self.problem, relation, x, normal), self.problem.dim
        values, factors = rows.at(self.piece), np.zeros((2 * dim + 1, x.shape[1]))
        size = 0 if rows_of(relation.slots, dim) is not None else dim
        mixed = np.zeros((size, size, x.shape[1]))
        for slot, slope in zip(relation.slots, rows.slopes(values), strict=True):
            if row := rows_of((slot,), dim):
                factors[row] = slope
            else:
                mixed[slot[1]] = mixed[slot[1][::-1]] = slope / 2
        return Linearised(rows.residual(values), factors[0], factors[1 : 1 + dim], factors[1 + dim :], mixed)

    def _generator(self, x: Array) -> Linearised:
        """With the sign that makes it a diffusion; or if it has none, one that drifts to the given time."""
        found = self._linearised(self.problem.equations[0], x, 0 * x)
        sign = np.sign((found.d / self.size**2).sum(axis=0))
        if (time := self.problem.time) is not None and self.ends:
            towards = 1 if self.ends[0].place.fixed[time] > self.problem.domain.lo[time] else -1
            sign = np.where(sign, sign, np.sign(found.b[time]) * towards)
        found = Linearised(*(np.where(sign, sign, 1) * own for own in found))
        if (found.d < 0).any() or not all(np.isfinite(own).all() for own in found):
            raise NoPaths("the equation is not a diffusion")
        return found

    def errors(self, starts: Array) -> Array:
        """One path's estimate of the error at each of these points."""
        x, weight = starts.copy(), np.ones(starts.shape[1])
        found, alive = np.zeros(len(weight)), np.arange(len(weight))
        for _ in range(MOST_STEPS):
            on_time()
            own = self._generator(x)
            duration, reach = self._duration(x, own)
            found[alive] -= weight * own.residual * duration * (1 + own.c * duration / 2)
            weight = weight * np.exp(own.c * duration)
            deviations = np.sqrt(2 * own.d * duration)
            x = x + own.b * duration + deviations * self._shocks(own)
            gains, factors = self._at_the_walls(x, deviations)
            found[alive] += weight * gains
            weight = weight * factors
            found[alive] += weight * self._at_the_end(x, ended := reach & (weight != 0))
            keep = ~ended & (np.abs(weight) > SPENT)
            x, weight, alive = x[:, keep], weight[keep], alive[keep]
            if not alive.size:
                return found
            if np.abs(weight).max() > EXPLODED:
                break
        raise NoPaths("they do not end: a condition may be missing, or the solution may be unstable")

    def _shocks(self, own: Linearised) -> Array:
        """Standard normal along each axis, and correlated as D says."""
        shocks = self.rng.standard_normal(own.d.shape)
        if not own.mixed.size:
            return shocks
        roots = np.sqrt(own.d) + 1e-150
        correlations = (own.mixed / roots / roots[:, None]).T + (1 + RIDGE) * np.eye(len(roots))
        try:
            return (np.linalg.cholesky(correlations) @ shocks.T[..., None])[..., 0].T
        except np.linalg.LinAlgError:
            raise NoPaths("the equation is not a diffusion") from None

    def _duration(self, x: Array, own: Linearised) -> tuple[Array, Array]:
        """Of the next step, and whether that reaches an end of the time."""
        stride = STRIDE * min(1.0, 3 / np.sqrt(len(self.problem.space))) if self.body.ball else STRIDE
        if self.absorbing:
            beyond, normal = self.body.outside(x)
            stride *= np.clip(
                -beyond / (CLEARANCE * stride * np.linalg.norm(normal * self.size, axis=0)), SHORTEST, 1
            )
        rates = (
            (2 * own.d / self.size**2).max(axis=0) / stride**2,
            (np.abs(own.b) / self.size).max(axis=0) / STRIDE,
        )
        rate = np.max([*rates, np.abs(own.c) / DISCOUNT], axis=0)
        if not rate.all():
            raise NoPaths("the equation vanishes in places")
        if (time := self.problem.time) is None:
            return 1 / rate, np.zeros(len(rate), bool)
        end = np.where(own.b[time] > 0, self.problem.domain.hi[time], self.problem.domain.lo[time])
        left = np.where(own.b[time], (end - x[time]) / np.where(own.b[time], own.b[time], 1), np.inf)
        return np.minimum(1 / rate, left), left <= 1 / rate

    def _at_the_walls(self, x: Array, deviations: Array) -> tuple[Array, Array]:
        """What each path gains there, and the factor on its weight. It moves those that are reflected."""
        gains, factors = np.zeros(x.shape[1]), np.ones(x.shape[1])
        for bounce in range(len(x)):  # in a corner, one wall after another
            beyond, normal = self.body.outside(x)
            margin = OVERSHOOT * np.linalg.norm(normal * deviations, axis=0) * (self.absorbing and not bounce)
            if not (near := np.flatnonzero((beyond > -margin) & (factors != 0))).size:
                break
            on_it = self._clipped(x[:, near] - beyond[near] * normal[:, near])
            met = beyond[near] <= 0
            for condition in self.walls:
                assert isinstance(condition.place, Wall)
                here = condition.place.holds_on(on_it, normal[:, near], self.body.owners) & (
                    factors[near] != 0
                )
                if not here.any():
                    continue
                paths, own = near[here], self._linearised(condition, on_it[:, here], normal[:, near[here]])
                across = (own.b * normal[:, paths]).sum(axis=0)
                ends = across == 0
                push = np.where(ends, 0, 2 * beyond[paths].clip(0) / np.where(ends, 1, across))
                kept = 1 / (1 + own.c * push / 2)
                gains[paths] += (
                    factors[paths] * own.residual * np.where(ends, 1 / np.where(ends, own.c, 1), push * kept)
                )
                factors[paths] *= np.where(ends, 0, 2 * kept - 1)
                x[:, paths] -= push * own.b
                beyond[paths], met = np.minimum(beyond[paths], 0), met | here
            if not met.all():
                raise NoPaths("they reach a wall that has no condition")
        return gains, factors

    def _clipped(self, x: Array) -> Array:
        return x.clip(self.problem.domain.lo[:, None], self.problem.domain.hi[:, None])

    def _at_the_end(self, x: Array, ended: Array) -> Array:
        found, missed = np.zeros(x.shape[1]), ended.copy()
        for condition in self.ends:
            if (here := missed & condition.place.holds(x) & condition.place.within(x)).any():
                own = self._linearised(condition, x[:, here], 0 * x[:, here])
                found[here], missed[here] = own.residual / own.c, False
        if missed.any():
            raise NoPaths("they reach an end of the time that has no condition")
        return found
