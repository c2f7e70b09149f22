"""A problem's relations, compiled for the patches: those that hold at one place are evaluated together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import Inside, Wall
from bumpcli.patches.basis import Orders
from bumpcli.patches.cutters import cutters_of
from bumpcli.patches.poles import Denominator, denominators
from bumpcli.patches.seams import Seam
from bumpcli.patches.solution import orders_of
from bumpcli.problems import audit
from bumpcli.problems.expressions.symbols import Formula, Switch, show
from bumpcli.problems.materials import unless_they_jump
from bumpcli.problems.problem import Problem, Relation

VISCOSITY = Symbol("viscosity[]")  # a factor on the highest derivatives; no user's name looks like this


class Term(NamedTuple):
    """One nonzero entry of a Jacobian: that of a relation in a derivative of an unknown."""

    relation: int
    unknown: int
    orders: Orders


class Group:
    """Its formula gives the residuals, then a slope for each term, then one for each fitted constant."""

    def __init__(self, problem: Problem, relations: Sequence[Relation], place: Inside) -> None:
        self.relations, self.place, self.constants = relations, place, list(problem.guesses)
        self.slots = tuple(sorted({slot for relation in relations for slot in relation.slots}))
        self.symbols = [problem.symbols.jet(slot) for slot in self.slots]
        self.orders = [orders_of(axes, problem.dim) for _, axes in self.slots]
        self.terms = [
            Term(k, u, orders_of(axes, problem.dim)) for k, r in enumerate(relations) for u, axes in r.slots
        ]
        self.fitted = [
            (k, self.constants.index(symbol)) for k, r in enumerate(relations) for symbol in r.fitted
        ]
        self.problem = problem
        self.linear = all(relation.linear for relation in relations)

    @cached_property
    def moments(self) -> list[int]:
        """Which moment of the equation each relation stands for: a flux is the 0th, and each lower
        derivative the next."""
        order = max((len(axes) for e in self.problem.equations for _, axes in e.slots), default=0)
        return [
            max(0, order - 1 - max(len(axes) for _, axes in r.slots))
            * (not r.interior or r.label in ("data", "interface"))
            for r in self.relations
        ]

    @cached_property
    def _residuals(self) -> Formula:
        return Formula(*(relation.residual for relation in self.relations))

    @cached_property
    def _slopes(self) -> Formula:
        own = [slope for r in self.relations for slope in r.slopes[: len(r.slots)]]
        return Formula(*own, *(slope for r in self.relations for slope in r.slopes[len(r.slots) :]))

    def residuals(self, values: dict[Symbol, Any]) -> list[Any]:
        return self._residuals.rows(values)

    def slopes(self, values: dict[Symbol, Any]) -> list[Any]:
        return self._slopes.rows(values)


class Matches(Group):
    """Each of some derivatives equals a given value. There is nothing to compile."""

    def residuals(self, values: dict[Symbol, Any]) -> list[Any]:
        return [values[symbol] for symbol in self.symbols]

    def slopes(self, values: dict[Symbol, Any]) -> list[Any]:
        return [1.0] * len(self.symbols)


class Equations:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.cutters = problem, cutters_of(problem)
        self._interface = cache(self._continuous)
        self.count, self.multipliers = len(problem.unknowns), problem.multipliers
        self.inside = Group(problem, [_with_viscosity(e) for e in problem.equations], problem.interior)
        places: dict[str, list[Relation]] = {}
        for condition in (c for c in problem.conditions if c.periodic is None):
            places.setdefault(_name(condition.place), []).append(condition)
        self.conditions = [Group(problem, same, same[0].place) for same in places.values()]
        self.periodic = {c.periodic for c in problem.conditions if c.periodic is not None}
        self.integrals = [Group(problem, [relation], relation.place) for relation in problem.integrals]
        self.linear = all(group.linear for group in (self.inside, *self.conditions, *self.integrals))
        self.mixed = any(len(set(axes)) == 2 == len(axes) for e in problem.equations for _, axes in e.slots)

    @cached_property
    def viscous(self) -> bool:
        """Whether larger highest derivatives make it more nearly linear."""
        scaled = any(relation.residual.has(VISCOSITY) for relation in self.inside.relations)
        return scaled and not audit.has_an_obstacle(self.problem)

    @property
    def plain(self) -> bool:
        """Whether the region is the whole box, and of one material."""
        return self.cutters[0].plain

    @cached_property
    def constrained(self) -> bool:
        """Whether, in time, some unknown has no time derivative."""
        time = self.problem.time
        return time is not None and not all(self.problem.order(time, u) for u in range(self.count))

    @cached_property
    def fits_beside_a_step(self) -> bool:
        """Whether constants are fitted, and two conditions meet in a step."""
        return bool(self.problem.guesses and audit.steps(self.problem))

    @cached_property
    def kinked(self) -> bool:
        """Whether an equation switches, or has a kink, at some value of an unknown."""
        switches = (node for equation in self.problem.equations for node in equation.residual.atoms(Switch))
        return any(self.problem.symbols.slots_in(node) for node in switches)

    @cached_property
    def denominators(self) -> list[Denominator]:
        """Of the equations and the conditions."""
        return [] if self.linear else denominators(self.problem, self.problem.relations)

    def trim(self, box: Box, zone: int) -> Box | None:
        return self.cutters[zone].trim(box)

    @cached_property
    def seams(self) -> dict[int, Seam]:
        """For each periodic axis whose ends meet as materials do."""
        axes = sorted(self.periodic & set(self.problem.space)) if self.problem.materials else []
        return {axis: Seam(self.problem, axis) for axis in axes}

    def interface(self, first: int, second: int) -> Group:
        """Between zones with these patterns. The normal points out of the first."""
        materials = self.problem.materials
        assert materials is not None
        crossed = (k for k in materials.laws if (first ^ second) >> k & 1)
        return self._interface(tuple((k, 1 if first >> k & 1 else -1) for k in crossed))

    def _continuous(self, crossed: tuple[tuple[int, int], ...]) -> Group:
        """`crossed` are the outlines with jump laws, each with 1 if the normal leaves it, else -1."""
        problem, symbols, materials = self.problem, self.problem.symbols, self.problem.materials
        assert materials is not None
        jumping = {u for k, _ in crossed for law in materials.laws[k] for u in law.unknowns}
        continuous = unless_they_jump(materials.continuous, jumping, symbols)
        for k, sign in crossed:
            turned = {n: sign * n for n in symbols.normals.values()}
            continuous += [law.continuous.xreplace(turned) for law in materials.laws[k]]
        relations = []
        for own in continuous:
            fitted = tuple(symbol for symbol in problem.guesses if own.has(symbol))
            relations.append(Relation("interface", show(own), own, symbols, problem.interior, fitted=fitted))
        return Group(problem, relations, problem.interior)

    @cached_property
    def regularised(self) -> Array:
        """The unknowns that need a preference for smoothness, because no equation may tie them down."""
        problem = self.problem
        if problem.determined or problem.data is None:
            return np.zeros(self.count, bool)
        unmeasured = np.array([u not in problem.data.fields for u in range(self.count)])
        return unmeasured if unmeasured.any() else ~unmeasured

    @cached_property
    def continuity(self) -> list[list[tuple[int, int]]]:
        """For each axis, the (unknown, order) of every derivative that is continuous across it."""
        return [
            [
                (u, order)
                for u in range(self.count)
                for order in range(max(self.problem.order(axis, u), 2 * self.regularised[u]))
            ]
            for axis in range(self.problem.dim)
        ]

    @cached_property
    def handover(self) -> Matches:
        """What a slab of time takes from the one before."""
        time = self.problem.time
        assert time is not None
        return self._matches([(u, (time,) * order) for u, order in self.continuity[time]])

    @cached_property
    def measured(self) -> list[Matches]:
        return [self._matches([(u, ())]) for u in range(self.count)]

    def _matches(self, slots: list[tuple[int, tuple[int, ...]]]) -> Matches:
        return Matches(self.problem, [self.problem.match(slot) for slot in slots], self.problem.interior)


def _with_viscosity(equation: Relation) -> Relation:
    """Enlarging the highest derivatives, of the second order or more, makes a problem more nearly linear."""
    order = max(2, *(len(axes) for _, axes in equation.slots))
    highest = [equation.symbols.jet(slot) for slot in equation.slots if len(slot[1]) == order]
    return replace(equation, residual=equation.residual.xreplace({s: VISCOSITY * s for s in highest}))


def _name(place: Inside) -> str:
    wall = (
        (place.owner, place.plane, list(place.pickers), [_name(other) for other in place.without])
        if isinstance(place, Wall)
        else ()
    )
    return repr((sorted(place.fixed.items()), sorted(place.bounds.items()), wall))
