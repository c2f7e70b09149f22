"""How large the unknowns are and how fast they vary, judged from the equations and their data.

Everything here changes with the units exactly as the solution does, so training does not see them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array, rms
from bumpcli.geometry.boxes import Box
from bumpcli.problems.expressions.symbols import Slot
from bumpcli.problems.levels import given_means, given_values, have_values, regular
from bumpcli.problems.problem import Problem, Relation

LEAST_WAVES, MOST_WAVES = 4.0, 24.0  # radians across the domain
STATES = 8  # at random, over which a nonlinear relation's slopes are averaged
LEAST_SIZE = 0.03  # of its median: where an operator vanishes, its residual must not be blown up
DIFFERENCE = 0.01  # of the domain, to measure the data's waves by
LEAST_INSIDE = 100  # pilot points, for that measure to count
ROUNDING = 1e-9  # a variation this far below the values is none
SEED_SIZE, TINY = 1e-3, 1e-30  # of its offset, and absolutely: a trial size for an unknown that has none yet
NO_TERM = 1e-20  # what is left of a term that has such a trial size as a factor
LOST = 1e-12  # of the offset: a size below this would have no digits
TRANSIENTS = 3  # a time that holds more relaxation times than this gets a logarithmic map
SLANT = 0.02  # a transport that is nearer to an axis than this needs no turned bumps


@dataclass(frozen=True)
class Scales:
    offset: Array  # per unknown
    size: Array
    waves: Array  # per coordinate, in radians per unit of length
    transient: float | None = None  # the time in which the start relaxes, if that is short

    def typical(self, slot: Slot) -> float:
        return float(self.size[slot[0]] * np.prod(self.waves[list(slot[1])]))

    def stretch(self, box: Box, time: int | None) -> float:
        """How many transients the box lasts; 0 if there is none."""
        return float(box.size[time] / self.transient) if self.transient else 0.0

    def within(self, box: Box) -> Scales:
        return replace(self, waves=np.maximum(self.waves, LEAST_WAVES / box.size))


def typical_slopes(problem: Problem, relation: Relation, x: Array, normal: Array, scales: Scales) -> Array:
    """|∂ residual / ∂ slot| at each point, averaged over states of a typical size."""
    draws = np.random.default_rng(0).uniform(-1, 1, (1 if relation.linear else STATES, len(relation.slots)))
    known, found = problem.known(x, normal), []
    for draw in draws:
        for slot, sign in zip(relation.slots, draw, strict=True):
            level = 0 if slot[1] else scales.offset[slot[0]]
            known[problem.symbols.jet(slot)] = level + sign * np.float64(scales.typical(slot))
        found.append(np.abs(relation.formula(known, x.shape[1])[1 : 1 + len(draw)]))
    finite = np.isfinite(found)
    return np.where(finite, found, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)


def residual_size(problem: Problem, relation: Relation, x: Array, normal: Array, scales: Scales) -> Array:
    """What the residual's terms amount to at each point: the size of the operator."""
    terms = typical_slopes(problem, relation, x, normal, scales)
    terms *= np.array([[scales.typical(slot)] for slot in relation.slots])
    size = np.linalg.norm(terms, axis=0)
    return (
        np.maximum(size, LEAST_SIZE * np.median(size))
        if np.median(size) > 0
        else np.full_like(size, size.max() or 1)
    )


def derive(problem: Problem) -> Scales:
    count = len(problem.unknowns)
    offset, size = np.zeros(count), np.zeros(count)
    for u in range(count):
        if (values := given_values(problem, u)).size:
            offset[u] = values.mean()
            size[u] = values.std() if values.std() > ROUNDING * abs(offset[u]) else 0
    scales = Scales(offset, size, _waves(problem, offset))
    scales = replace(scales, size=_sizes(problem, scales))
    scales = replace(scales, offset=regular(problem, problem.relations, offset, scales.size))
    return replace(scales, transient=_transient(problem, scales))


def levels(problem: Problem) -> Array:
    """A constant for each unknown: the mean of its given values, if the relations have a value there."""
    means = given_means(problem)
    return means if have_values(problem, problem.relations, means) else derive(problem).offset


def _waves(problem: Problem, offset: Array) -> Array:
    """The mean wavenumber of the sources and the given values, from second differences."""
    waves, step = np.full(problem.dim, LEAST_WAVES), DIFFERENCE
    for relation in problem.relations:
        x, normal = problem.pilot(relation.place)
        for axis in range(problem.dim):
            shift = step * problem.domain.size[axis] * (np.arange(problem.dim) == axis)[:, None]
            inside = relation.place.contains(x - shift) & relation.place.contains(x + shift)
            if inside.sum() > LEAST_INSIDE:
                at = x[:, inside], normal[:, inside]
                a, b, c = (problem.rows_at(relation, at[0] + k * shift, at[1], offset)[0] for k in (-1, 0, 1))
                if not np.isfinite([a, b, c]).all():
                    continue
                if (slope := rms(c - a) / 2) > ROUNDING * (rms(b) + rms(offset)):
                    waves[axis] = np.fmax(waves[axis], rms(a - 2 * b + c) / slope / step)
    return np.minimum(waves, MOST_WAVES) / problem.domain.size


def _sizes(problem: Problem, scales: Scales) -> Array:
    """An unknown is at least as large as it must be to balance the other terms of a relation."""
    size = scales.size.copy()
    for _ in range(len(size) + 1):
        sized = size > 0
        trial = replace(scales, size=np.where(sized, size, np.abs(scales.offset) * SEED_SIZE + TINY))
        for relation in (r for r in problem.relations if r.periodic is None):
            x, normal = problem.pilot(relation.place)
            terms = np.zeros(len(size))
            for slot, slope in zip(
                relation.slots, typical_slopes(problem, relation, x, normal, trial), strict=True
            ):
                terms[slot[0]] += np.mean(slope) * np.prod(scales.waves[list(slot[1])])
            source = rms(
                np.nan_to_num(problem.rows_at(relation, x, normal, scales.offset)[0], posinf=0, neginf=0)
            )
            others = terms @ np.where(sized, size, 0)
            for u in np.flatnonzero(terms > NO_TERM):
                if not sized[u] or np.count_nonzero(terms) == 1:
                    size[u] = max(size[u], (source + (not sized[u]) * others) / terms[u])
    usable = size > LOST * np.abs(scales.offset)
    return np.where(usable, size, np.where(scales.offset, np.abs(scales.offset), 1.0))


def _transient(problem: Problem, scales: Scales) -> float | None:
    """1/rate, where the rate is that at which diffusion or decay damps the data's own waves."""
    if (time := problem.time) is None or any(c.periodic == time for c in problem.conditions):
        return None
    fastest = 0.0
    for equation in problem.equations:
        leading = [k for k, (_, axes) in enumerate(equation.slots) if time in axes]
        if len(leading) == 1 and equation.slots[leading[0]][1] == (time,):
            slopes = typical_slopes(problem, equation, *problem.pilot(equation.place), scales).mean(axis=1)
            damping = sum(
                slope * np.prod(scales.waves[list(axes)])
                for (u, axes), slope in zip(equation.slots, slopes, strict=True)
                if u == equation.slots[leading[0]][0] and len(axes) in (2, 4)
            )
            fastest = max(fastest, damping / (slopes[leading[0]] or np.inf))
    return 1 / fastest if fastest * problem.domain.size[time] > TRANSIENTS else None


def transport(problem: Problem, scales: Scales) -> Array | None:
    """The direction of the first-order terms of a scalar equation in two coordinates."""
    if problem.dim != 2 or len(problem.equations) != 1 or len(problem.unknowns) != 1:
        return None
    (equation,) = problem.equations
    slopes = problem.rows_at(equation, *problem.pilot(equation.place), scales.offset)[1:].mean(axis=1)
    velocity = np.array([dict(zip(equation.slots, slopes, strict=False)).get((0, (k,)), 0) for k in (0, 1)])
    crossing = np.abs(velocity) / problem.domain.size
    return velocity if crossing.min() > SLANT * crossing.max() else None
