"""A solution as the check against the file sees it: values and derivatives at points, in the user's own
coordinates, and how far off each may be.

Every number comes in several rows. The first is the solution's. In the others, each derivative is shaken by
what the error estimate allows, so the rows of any expression show what it allows for that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array, stream
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems.expressions.complexes import J
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.scope import Aggregate
from bumpcli.problems.expressions.symbols import Slot
from bumpcli.problems.problem import Problem
from bumpcli.problems.sizes import completed

INWARDS = 1e-8  # of an element's width: a wall's points are read so far within it
FEW = 64  # points: up to so many, more shaken rows make up for the lack of averaging
MOST_NODES = 256  # of an integral inside a relation, for each of its values and each node of the rule
NEGLIGIBLE = 1e-3  # an unknown this far below its balancing size may have been solved for at that size
LEAST_ERROR = 1e-11  # relative: below it, rounding decides


class Sample(NamedTuple):
    """Points (dim, count) in the solver's coordinates, with their weights, normals and elements."""

    x: Array
    weight: Array
    normal: Array
    element: Array


class Sampler(Protocol):
    """What a solver offers to the check. Its solution is smooth within each element."""

    widths: Array  # (dim, elements)
    nodes: int  # of its rules, along each axis of an element

    def over(self, place: Inside) -> Sample: ...

    def elements_at(self, x: Array) -> Array: ...

    def breaks(self, axis: int) -> Array:
        """Where elements end, the ends of the widest first."""


class Solved(NamedTuple):
    jet: Callable[[Array, tuple[Slot, ...]], Array]  # at points in the solver's coordinates
    constants: Mapping[Symbol, Any]  # those that were fitted, or the eigenvalue
    errors: Array  # for each unknown, the estimate: relative to its norm
    sizes: Callable[[Array], Array]  # from the unknowns' norms, with something in place of any that is zero


def constants_of(problem: Problem, constants: Array) -> Mapping[Symbol, Any]:
    if (eigenvalue := problem.eigenvalue) is None:
        return dict(zip(problem.guesses, constants, strict=True))
    value = constants[0]
    return {Symbol(eigenvalue.name): np.emath.sqrt(value) if eigenvalue.squared else value}


def sizes_of(problem: Problem, norms: Array) -> Array:
    if len(norms) == 1:
        return norms
    levels = np.r_[norms, np.zeros(len(problem.unknowns) - len(norms))]
    strengths = np.zeros((len(problem.equations), len(levels)))
    x, normal = problem.pilot(problem.interior, 16)
    for strength, equation in zip(strengths, problem.equations, strict=True):
        slopes = np.nan_to_num(np.abs(problem.rows_at(equation, x, normal, levels)[1:]), posinf=0).mean(
            axis=1
        )
        for (u, axes), slope in zip(equation.slots, slopes, strict=False):
            strength[u] += slope / problem.domain.size[list(axes)].prod()
    return completed(levels, strengths[problem.sizing], NEGLIGIBLE)[: len(norms)]


def allowance(rows: Array) -> Array:
    """For each point, how far the shaken rows are from the first."""
    return np.nan_to_num(np.abs(rows[1:] - rows[0]), nan=0).max(axis=0)


class Probe:
    def __init__(self, problem: Problem, solved: Solved, sampler: Sampler) -> None:
        assert problem.statements is not None
        self.problem, self.solved, self.sampler = problem, solved, sampler
        self.symbols, self.chart = problem.symbols, problem.chart
        self.derivatives, self.aggregates = problem.statements.derivatives, problem.statements.aggregates
        self.constants = {**solved.constants, J: 1j}
        self.rng = stream(0, "shaking")

    def at(self, x: Array, normal: Array) -> Sample:
        return Sample(x, np.ones(x.shape[1]), normal, self.sampler.elements_at(self._within(x, normal)))

    def _within(self, x: Array, normal: Array, widths: Array | float = 0.0) -> Array:
        """A point at infinity stays: it has no other side, and beside it a slow tail is still far off."""
        rounding = 8 * np.spacing(np.maximum(np.abs(x), self.problem.domain.size[:, None]))
        found = x - normal * np.maximum(INWARDS * widths, rounding)
        for axis, stretch in self.chart.stretches.items():
            infinite = np.isin(x[axis], np.compress(stretch.open, stretch.ends))
            found[axis, infinite] = x[axis, infinite]
        return found

    def solvers(self, sample: Sample, expressions: Iterable[Expr]) -> Values:
        """For expressions in the solver's coordinates."""
        x = self._within(sample.x, sample.normal, self.sampler.widths[:, sample.element])
        slots = tuple(sorted({slot for own in expressions for slot in self.symbols.slots_in(own)}))
        jets = zip(map(self.symbols.jet, slots), self.solved.jet(x, slots) if slots else (), strict=True)
        return Values(self.problem.known(x, sample.normal) | dict(jets))

    def evaluated(self, sample: Sample, expression: Expr) -> Array:
        return np.broadcast_to(self.solvers(sample, [expression])[expression], sample.weight.shape)

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """For each unknown, its absolute error; and (unknowns, elements) what may be missed of its variation
        in each element. That goes as the root of the error, as the energy norm does at a sharp corner."""
        sample, count = self.sampler.over(self.problem.interior), len(self.symbols.named)
        values = self.solved.jet(sample.x, tuple((u, ()) for u in range(count)))
        mean = np.average(values, axis=1, weights=sample.weight)
        spread = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=sample.weight))
        errors = np.maximum(self.solved.errors, LEAST_ERROR) * self.solved.sizes(np.hypot(mean, spread))
        most = np.full((self.sampler.widths.shape[1], count), -np.inf)
        least = -most
        np.maximum.at(most, sample.element, values.T)
        np.minimum.at(least, sample.element, values.T)
        shares = np.sqrt(errors / np.maximum(spread, errors + 1e-300))
        return errors, (shares * (most - least).clip(0)).T

    def users(self, sample: Sample, expressions: Sequence[Expr], place: Inside | None = None) -> Values:
        """For expressions in the user's coordinates, with their derivatives written out. With the `place`
        of a condition, the first row has the known functions on the wall, and the others just within."""
        symbols, axes = self.symbols, range(self.problem.dim)
        slots = sorted({slot for own in expressions for slot in symbols.slots_in(own)})
        along = partial(self.chart.derivative, symbols.derivative)
        jets = [reduce(along, by, symbols.jet((u, ()))) for u, by in slots]
        positions, slopes = [self.chart.position(k) for k in axes], [self.chart.slope(k) for k in axes]
        solvers, count = self.solvers(sample, [*jets, *positions]), len(sample.weight)
        rows = 2 if count > FEW else 7

        found = self.problem.known(sample.x, sample.normal) | self.constants
        found |= {symbols.coordinates[k]: solvers[positions[k]] * np.ones(count) for k in axes}
        if isinstance(place, Wall):
            on_the_wall = Values({**solvers.given, **dict(zip(symbols.coordinates, sample.x, strict=True))})
            for symbol, position in zip(symbols.coordinates, positions, strict=True):
                found[symbol] = np.array(
                    [on_the_wall[position] * np.ones(count), *[found[symbol]] * (rows - 1)]
                )

        stretch = np.abs([solvers[slope] * np.ones(count) for slope in slopes])
        widths = self.sampler.widths[:, sample.element] * stretch
        lengths = self.problem.domain.size[:, None] * stretch
        if place is not None and self.problem.time in place.fixed:  # a slab's slope is least sure at its ends
            widths[self.problem.time] /= self.sampler.nodes  # by the trace inequality
        errors, missed = self._errors
        for (u, by), jet in zip(slots, jets, strict=True):
            with np.errstate(all="ignore"):  # an element holds about one wave, and so does the whole error
                local = missed[u, sample.element] * np.prod(np.pi / widths[list(by)], axis=0)
                whole = errors[u] * np.prod(2 * np.pi / lengths[list(by)], axis=0)
                if by and isinstance(place, Wall):  # a polynomial is steepest at its ends (Markov)
                    whole = whole * self.sampler.nodes**2 * lengths[by[0]] / (2 * np.pi * widths[by[0]])
            shaken = solvers[jet] + (local + whole) * self.rng.choice([-1.0, 1.0], (rows - 1, count))
            found[symbols.jet((u, by))] = np.vstack([solvers[jet] * np.ones(count), shaken])
        for symbol in (s for s in self.aggregates if any(s in own.free_symbols for own in expressions)):
            if (own := self.aggregates[symbol]).kind != "jump":
                found[symbol] = self._shaken(
                    self._at_each_point(own, sample, place or self.problem.interior), rows
                )
        return Values(found)

    def rows(self, sample: Sample, values: Values, expression: Expr) -> Array:
        """Shape (rows, points)."""
        found = np.atleast_2d(values[expression] * np.ones(len(sample.weight)))
        return found if len(found) > 1 else np.vstack([found, found])

    def _shaken(self, summed: tuple[Array, Array], rows: int) -> Array:
        value, allowed = summed
        return np.vstack([value, value + allowed * self.rng.choice([-1.0, 1.0], (rows - 1, len(value)))])

    def _summed(self, own: Aggregate, sample: Sample, measure: Expr, groups: int) -> tuple[Array, Array]:
        """Over each of several equal runs of the points: the aggregate, and its allowance."""
        integrand = self.derivatives.plain(own.integrand)
        rows = self.rows(sample, self.users(sample, [integrand]), integrand)
        weight = (sample.weight * self.evaluated(sample, measure)).reshape(groups, -1)
        if own.kind == "mean":
            weight = weight / weight.sum(axis=1, keepdims=True)
        value, allowed = (
            np.sum(weight * part.reshape(groups, -1), axis=1) for part in (rows[0], allowance(rows))
        )
        return value, allowed

    def over_a_place(self, own: Aggregate, place: Inside) -> Array:
        """The rows (rows, 1) of an aggregate that leaves one number."""
        free = sorted(set(range(self.problem.dim)) - set(place.held))
        measure = self.chart.measure(free, wall=isinstance(place, Wall) and not place.plane)
        if own.axes and not set(own.axes) & set(self.problem.space):
            measure = self.chart.measure(own.axes) / self.chart.measure(())  # along time, a body has no turn
        return self._shaken(self._summed(own, self.sampler.over(place), measure, 1), FEW)

    def _at_each_point(self, own: Aggregate, sample: Sample, place: Inside) -> tuple[Array, Array]:
        """It runs over the axes that it names; or over the place; or over space, if the place is a point."""
        space = self.problem.space
        across = self.derivatives.plain(own.integrand).free_symbols & set(self.symbols.normals.values())
        axes = list(dict.fromkeys(own.axes)) or [k for k in space if k not in place.held]
        axes = axes or ([] if across else space)
        keys = np.vstack([sample.x, sample.normal * bool(across)])
        keys[axes] = 0
        distinct, which = np.unique(keys, axis=1, return_inverse=True)
        points, weight = distinct, np.ones(distinct.shape[1])
        for axis in axes:
            nodes, weights = self._line(axis, place, round(MOST_NODES ** (1 / len(axes))))
            points, weight = np.repeat(points, len(nodes), axis=1), np.outer(weight, weights).ravel()
            points[axis] = np.resize(nodes, len(weight))
        inner = self.at(*np.split(points, 2))._replace(weight=weight)
        value, allowed = self._summed(own, inner, self.chart.measure(axes), distinct.shape[1])
        return value[which.ravel()], allowed[which.ravel()]

    def _line(self, axis: int, place: Inside, most: int) -> tuple[Array, Array]:
        """A composite Gauss rule, within the place's bounds."""
        domain = self.problem.domain
        lo, hi = place.bounds.get(axis, (domain.lo[axis], domain.hi[axis]))
        ends = np.unique(np.r_[lo, hi, self.sampler.breaks(axis)[:most].clip(lo, hi)])
        nodes, weights = np.polynomial.legendre.leggauss(self.sampler.nodes)
        spans = [(a + (b - a) * (nodes + 1) / 2, (b - a) * weights / 2) for a, b in pairwise(ends)]
        return np.hstack([x for x, _ in spans]), np.hstack([w for _, w in spans])
