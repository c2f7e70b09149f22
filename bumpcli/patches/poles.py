"""The poles of a law: where a denominator that depends on the unknowns passes through zero.

Beyond the pole of u/(u + K) the equations have other solutions, which mean nothing. So Newton's method must
not step across one, and a solution that holds one is not to be trusted. A zero of a denominator is a pole
only if the relation's terms grow without bound there. That leaves out sin(u)/u, and the idle branch of a
where(). A logarithm or a root needs no guard: it has no value on the other side, so such a step fails anyway.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli.arrays import Array, stream
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.problems.expressions.symbols import Formula, show
from bumpcli.problems.problem import Problem, Relation

BISECTIONS = 50
NEAR, NEARER = 1e-4, 1e-7  # the distances from a zero at which the terms are compared, as shares of a path
GROWTH = 10  # of the terms between those two. A simple pole gives up to 1000, and a removable one 1.
VANISHING = 1e-6  # of its largest value: a smaller denominator has no sign to speak of
DISTINCT = 10  # nor has one within so many times the solution's error
MOST_NODES = 200  # of one patch, at which the signs are read
WALL_POINTS = 64
PATHS = 32  # between points of opposite signs, along which a solution is searched for a pole

Values = dict[Symbol, Any]  # of each symbol: one number, or one for each point
Path = Callable[[Array], Values]  # from a share of the way (points,) to the values there


class Denominator:
    def __init__(self, relation: Relation, expression: Expr) -> None:
        self.relation = relation
        self.expression = expression

    @cached_property
    def _own(self) -> Formula:
        return Formula(self.expression)

    @cached_property
    def _terms(self) -> Formula:
        return Formula(*sympy.Add.make_args(self.relation.residual))

    def at(self, values: Values, count: int) -> Array:
        return self._own(values, count)[0]

    def zeros(self, path: Path, count: int) -> Array:
        """The share of each path at which it changes its sign."""
        lo, hi = np.zeros(count), np.ones(count)
        first = np.sign(self.at(path(lo), count))
        for _ in range(BISECTIONS):
            middle = (lo + hi) / 2
            same = np.sign(self.at(path(middle), count)) == first
            lo = np.where(same, middle, lo)
            hi = np.where(same, hi, middle)
        return lo

    def are_poles(self, path: Path, zeros: Array) -> Array:
        def size(distance: float) -> Array:
            sides = (self._terms(path(zeros + side * distance), len(zeros)) for side in (-1, 1))
            return np.fmax(*(np.abs(terms).sum(axis=0) for terms in sides))

        return size(NEARER) > GROWTH * size(NEAR)


def denominators(problem: Problem, relations: Sequence[Relation]) -> list[Denominator]:
    """Those that depend on the unknowns, and are not plainly positive."""
    found = []
    for relation in (own for own in relations if own.periodic is None):
        powers = relation.residual.atoms(sympy.Pow)
        bases = {power.base for power in powers if power.exp.is_negative and _whole(power.exp)}
        bases |= {sympy.cos(*tangent.args) for tangent in relation.residual.atoms(sympy.tan)}
        for base in sorted(bases, key=str):
            real = base.xreplace({symbol: sympy.Dummy(real=True) for symbol in base.free_symbols})
            if relation.symbols.slots_in(base) and not real.is_nonnegative and not _is_width(problem, base):
                found.append(Denominator(relation, base))
    return found


def _is_width(problem: Problem, base: Expr) -> bool:
    """Between moving ends. That comes from the change of variables, and `window.ends_cross` watches it."""
    if (ends := problem.chart.ends) is None:
        return False
    ratio = sympy.cancel(sympy.nsimplify(base / (ends[1] - ends[0]), rational=True))
    return not problem.symbols.slots_in(ratio)


def _whole(exponent: Expr) -> bool:
    return bool(exponent.is_Number) and float(exponent).is_integer()


def _signs(values: Array, least: float = VANISHING) -> Array:
    """0 where a value is below this share of the largest."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    return np.sign(finite) * (np.abs(finite) > least * np.abs(finite).max(initial=0))


class Barrier:
    """Keeps a denominator, at some points, on the side where it starts. One that starts on both is free."""

    def __init__(self, denominator: Denominator, start: Values, count: int) -> None:
        self.denominator = denominator
        self.start = start
        self.count = count
        self.signs = _signs(denominator.at(start, count))
        self.active = (self.signs > 0).any() != (self.signs < 0).any()

    def crossed(self, trial: Values) -> bool:
        beyond = self.signs * self.denominator.at(trial, self.count) < 0
        if not self.active or not beyond.any():
            return False
        ends = {
            symbol: [np.broadcast_to(own[symbol], self.count)[beyond] for own in (self.start, trial)]
            for symbol in self.denominator.relation.residual.free_symbols
        }

        def path(share: Array) -> Values:
            return {symbol: a + share * (b - a) for symbol, (a, b) in ends.items()}

        zeros = self.denominator.zeros(path, int(beyond.sum()))
        return bool(self.denominator.are_poles(path, zeros).any())


class Sample(NamedTuple):
    """Points of a relation's place, all in one material."""

    x: Array  # (dim, points)
    normal: Array
    zone: int


def _zones(problem: Problem, x: Array) -> Array:
    zones = problem.zone(x)
    return np.zeros(x.shape[1], int) if zones is None else zones


def _samples(problem: Problem, relation: Relation, patches: Patches) -> Iterator[Sample]:
    tree, nodes, time = patches.tree, patches.basis.nodes, problem.time
    if relation.interior:
        chosen = stream(0, "poles").permutation(nodes.shape[1])[:MOST_NODES]
        x = tree.at(np.arange(len(tree)), nodes[:, chosen]).reshape(problem.dim, -1)
        normal = np.zeros_like(x)
        kept = relation.place.contains(x)
    else:
        x, normal = problem.pilot(relation.place, WALL_POINTS)
        kept = np.ones(x.shape[1], bool)
        if time is not None:
            x = x.copy()
            if time not in {*relation.place.fixed, *relation.place.bounds}:
                x[time] = tree.box.at(problem.domain.unit(x))[time]
            kept = (tree.box.lo[time] <= x[time]) & (x[time] <= tree.box.hi[time])
    zones = _zones(problem, x)
    for zone in np.intersect1d(zones[kept], tree.zone).tolist():
        own = kept & (zones == zone)
        yield Sample(x[:, own], normal[:, own], zone)


def _values(problem: Problem, relation: Relation, sample: Sample, patches: Patches, more: Values) -> Values:
    x, normal, zone = sample
    zones = np.full(x.shape[1], zone) if patches.tree.zone.any() else None
    jet = patches.jet(x, relation.slots, zones)
    return problem.known(x, normal) | more | dict(zip(relation.variables, jet, strict=False))


class Barriers:
    """Those of one solve on a tree. `more` has the values of the symbols that are no fields."""

    def __init__(self, problem: Problem, own: Sequence[Denominator], start: Patches, more: Values) -> None:
        self.problem = problem
        self.start = start
        self.parts: list[tuple[Sample, Barrier]] = []
        for denominator in own:
            for sample in _samples(problem, denominator.relation, start):
                values = _values(problem, denominator.relation, sample, start, more)
                if (barrier := Barrier(denominator, values, sample.x.shape[1])).active:
                    self.parts.append((sample, barrier))

    def crossed(self, coefficients: Array, more: Values) -> bool:
        trial = Patches(self.start.tree, self.start.basis, coefficients)
        return any(
            barrier.crossed(_values(self.problem, barrier.denominator.relation, sample, trial, more))
            for sample, barrier in self.parts
        )


def pole_in(problem: Problem, solution: Slabs, error: float) -> str | None:
    """A doubt, if an equation has a pole within one material of a solution with this relative error."""
    constants = dict(zip(problem.guesses, solution.constants, strict=False))
    for denominator in denominators(problem, problem.equations):
        relation = denominator.relation
        read = partial(_solved, problem, relation, solution, constants)
        samples = [own for part in solution.parts for own in _samples(problem, relation, part)]
        for zone in sorted({own.zone for own in samples}):
            x = np.hstack([own.x for own in samples if own.zone == zone])
            signs = _signs(denominator.at(read(x), x.shape[1]), max(VANISHING, DISTINCT * error))
            places = _poles_between(denominator, read, x[:, signs > 0], x[:, signs < 0])
            places = places[:, problem.region.contains(places) & (_zones(problem, places) == zone)]
            if places.size:
                return (
                    f"{relation.label} ({relation.text}) has a pole in this solution: its denominator "
                    f"{show(denominator.expression):.80} changes sign at {problem.describe(places[:, 0])}. "
                    "Give a guess on the side that you mean. There may be no solution on that side."
                )
    return None


def _solved(problem: Problem, relation: Relation, solution: Slabs, constants: Values, x: Array) -> Values:
    jet = solution.jet(problem, x, relation.slots)
    return problem.known(x) | constants | dict(zip(relation.variables, jet, strict=False))


def _poles_between(denominator: Denominator, read: Callable[[Array], Values], a: Array, b: Array) -> Array:
    """The poles (dim, count) on some straight paths from the points `a` to the points `b`."""
    if not a.size or not b.size:
        return a[:, :0]
    rng = stream(0, "paths")
    start, end = (own[:, rng.integers(own.shape[1], size=PATHS)] for own in (a, b))

    def path(share: Array) -> Values:
        return read(start + share * (end - start))

    zeros = denominator.zeros(path, PATHS)
    return (start + zeros * (end - start))[:, denominator.are_poles(path, zeros)]
