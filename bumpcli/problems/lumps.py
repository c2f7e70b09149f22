"""Unknowns of time alone, and integrals over space inside relations, as further fields.

A *lumped* unknown is a field with no slope in space. An integral along an axis is the last value of a
running sum. If it is needed all along the axis, a second field with no slope carries that value back.
Along a periodic axis, that second field is the mean, and the sum of what differs from it is periodic.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from bumpcli.errors import InputError
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems.derivatives import Derivatives
from bumpcli.problems.expressions.algebra import below, number
from bumpcli.problems.expressions.scope import Aggregate
from bumpcli.problems.problem import ADDED, Problem, Relation


class Lumps:
    def __init__(self, problem: Problem, derivatives: Derivatives) -> None:
        self.problem, self.symbols, self.chart = problem, problem.symbols, problem.chart
        self.derivatives = derivatives
        self.equations: list[Expr] = [  # with their derivatives as they were written
            self.symbols.jet((u, (axis,))) for u in sorted(self.symbols.lumped) for axis in problem.space
        ]
        self.conditions: list[Relation] = []
        self._made: dict[tuple[Expr, int, int], Expr] = {}

    def relation(self, residual: Expr, place: Inside) -> Relation:
        residual = self.derivatives.plain(residual)
        fitted = tuple(s for s in self.problem.guesses if s in residual.free_symbols)
        return Relation(ADDED, str(residual), residual, self.symbols, place, fitted=fitted)

    def field(self, aggregate: Aggregate, place: Inside) -> Expr:
        """With no coordinate named, it runs over the place; or over all of space, if the place is a point."""
        problem, (kind, integrand, named) = self.problem, aggregate
        if kind not in ("integral", "mean"):
            raise InputError(f"a {kind} cannot stand here; an integral or a mean can.")
        if not problem.space or set(named) - set(problem.space):
            raise InputError(
                "inside a relation, an integral runs over space; one over time is not supported."
            )
        if not problem.region.plain or (isinstance(place, Wall) and not place.plane and not named):
            raise InputError(
                "an integral inside a relation cannot be combined with shapes or a whole boundary. If it is "
                "one number, name it under fit, and add a condition such as: integral(u) = m."
            )
        held = place.held
        across = bool(integrand.free_symbols & set(self.symbols.normals.values()))
        axes = list(dict.fromkeys(named)) or [k for k in problem.space if k not in held]
        if across:
            if not isinstance(place, Wall) or not place.plane or set(axes) & set(held):
                raise InputError("a normal derivative has a meaning only on a side of the boundary.")
            (axis, at), normals = place.plane, self.symbols.normals
            sign = 1 if at == problem.domain.hi[axis] else -1
            integrand = integrand.xreplace({n: sympy.S(sign * (k == axis)) for k, n in normals.items()})
        axes = axes or ([] if across else problem.space)
        total = integrand * (measure := self.chart.measure(axes))
        for axis in (axis for axis in axes if axis in place.bounds):
            own, (lo, hi) = self.symbols.coordinates[axis], map(number, place.bounds[axis])
            total *= below(lo, own) * below(own, hi)
        for axis in axes:
            total = self._summed(total, axis, place)
        return total / self._measured(measure, axes, place) if kind == "mean" else total

    def leaves_its_wall(self, aggregate: Aggregate, place: Inside) -> bool:
        """Whether it runs over all of space, only because its wall is a point."""
        across = aggregate.integrand.free_symbols & set(self.symbols.normals.values())
        return not aggregate.axes and not across and isinstance(place, Wall) and len(self.problem.space) == 1

    def _measured(self, measure: Expr, axes: Sequence[int], place: Inside) -> Expr:
        """It is at most quadratic along each axis, so Simpson's rule is exact."""
        for axis in axes:
            if axis in self.chart.stretches:
                raise InputError("there is no mean over an unbounded axis; take an integral.")
            own, box = self.symbols.coordinates[axis], self.problem.domain
            lo, hi = place.bounds.get(axis, (box.lo[axis], box.hi[axis]))
            values = [measure.subs(own, at) for at in np.linspace(lo, hi, 3)]
            measure = (hi - lo) * (values[0] + 4 * values[1] + values[2]) / 6
        return measure

    def _around(self, integrand: Expr, axis: int) -> Expr:
        """Along a periodic axis."""
        jet, box = self.symbols.jet, self.problem.domain
        if (integrand, axis, 0) not in self._made:
            running, mean = self._added((integrand, axis, 1)), self._added((integrand, axis, 0))
            self.equations += [jet((running, (axis,))) - integrand + jet((mean, ())), jet((mean, (axis,)))]
            start = Wall(self.problem.region, plane=(axis, float(box.lo[axis])))
            self.conditions.append(self.relation(jet((running, ())), start))
        return box.size[axis] * self._made[integrand, axis, 0]

    def _summed(self, integrand: Expr, axis: int, place: Inside) -> Expr:
        """The sum runs towards the wall where it is wanted. Elsewhere, it has to be carried back."""
        if axis in self.derivatives.periodic:
            return self._around(integrand, axis)
        jet, box, plane = self.symbols.jet, self.problem.domain, getattr(place, "plane", None)
        ends = [Wall(self.problem.region, plane=(axis, float(end[axis]))) for end in (box.lo, box.hi)]
        (last, first), sign = (ends[::-1], 1) if plane == ends[1].plane else (ends, -1)
        if (integrand, axis, sign) not in self._made:
            running = self._added((integrand, axis, sign))
            self.equations.append(jet((running, (axis,))) - sign * integrand)
            self.conditions.append(self.relation(jet((running, ())), first))
        value = self._made[integrand, axis, sign]
        if plane == last.plane:
            return value
        if (value, axis, 0) not in self._made:
            total = self._added((value, axis, 0))
            self.equations.append(jet((total, (axis,))))
            self.conditions.append(self.relation(jet((total, ())) - value, last))
        return self._made[value, axis, 0]

    def _added(self, key: tuple[Expr, int, int]) -> int:
        unknown = self.symbols.add_unknown(f"sum[{len(self._made) + 1}]")
        self._made[key] = self.symbols.jet((unknown, ()))
        return unknown

    def place_for(self, residual: Expr) -> Inside:
        """An equation in lumps and integrals alone is the same all along a line: one end will do."""
        problem, slots = self.problem, self.symbols.slots_in(residual)
        if len(problem.space) != 1 or not slots or {u for u, _ in slots} - self.symbols.lumped:
            return problem.interior
        axis = problem.space[0]
        if residual.has(self.symbols.coordinates[axis]) or not problem.region.plain:
            return problem.interior
        return Wall(problem.region, plane=(axis, float(problem.domain.lo[axis])))
