"""The check against the file: does a solution meet the relations as the user wrote them?

An error estimate solves the rewritten problem again, and so cannot see a mistake in the rewriting. This check
integrates each of the user's relations against a few plane waves. Derivatives of what may jump are moved onto
the waves, so a flux that jumps shows wherever it does. It takes integrals, and not values at points, since
residuals are rightly large at a singular corner.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array, stream
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems import interfaces
from bumpcli.problems.by_parts import ByParts, Divergence
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.symbols import Switch
from bumpcli.problems.probing import Probe, Sample, Sampler, Solved, allowance
from bumpcli.problems.problem import Problem
from bumpcli.problems.statements import Condition, JumpCondition, Periodicity, Statement

WAVES = 8  # test functions; the first is a constant
SHORTEST = 1.5  # the most periods that one has along an axis
FAR = 3.0  # times what the estimate allows: a larger defect breaks its relation
ROUNDING = 1e-10  # of the terms that are integrated
ON_A_JUMP = 256  # points


class Defect(NamedTuple):
    """One for each test function."""

    statement: Statement | Periodicity
    found: Array
    allowed: Array

    @property
    def excess(self) -> float:
        return float(np.nan_to_num(np.abs(self.found) / (self.allowed + 1e-300), nan=0).max())


def broken(problem: Problem, solved: Solved, sampler: Callable[[bool], Sampler]) -> list[str]:
    """The relations that are broken, the worst first. The sampler gives a finer rule on request, which tells
    a defect from an error of the quadrature."""
    rough = list(Check(problem, solved, sampler(False)).defects())
    if max((defect.excess for defect in rough), default=0) < FAR:
        return []
    confirmed = []
    for first, second in zip(rough, Check(problem, solved, sampler(True)).defects(), strict=True):
        confirmed.append(second._replace(allowed=second.allowed + np.abs(second.found - first.found)))
    worst = sorted((own for own in confirmed if own.excess > FAR), key=lambda defect: -defect.excess)
    return list(dict.fromkeys(f"{own.statement.label} ({own.statement.text})" for own in worst))


def doubt(relations: Sequence[str]) -> str:
    return (
        f"the solution breaks {' and '.join(relations[:3])}, by far more than its error estimate allows. "
        "The relations may contradict each other. If they do not, the solver has misread them: write each "
        "flux inside one div(...), and let coefficients jump only at planes and at shapes' outlines."
    )


class Check:
    def __init__(self, problem: Problem, solved: Solved, sampler: Sampler) -> None:
        assert problem.statements is not None
        self.problem, self.statements, self.sampler = problem, problem.statements, sampler
        self.symbols, self.chart, self.plain = (
            problem.symbols,
            problem.chart,
            self.statements.derivatives.plain,
        )
        self.probe = Probe(problem, solved, sampler)

    def defects(self) -> Iterator[Defect]:
        with np.errstate(all="ignore"):
            yield from self._equations()
            yield from map(self._condition, self.statements.conditions)
            for jump in self.statements.jumps:
                yield from self._jump(jump)
            for periodicity in self.statements.periodic:
                yield from self._periodicity(periodicity)

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        """Wave vectors (waves, dim), per unit of the solver's coordinates; and phases (waves, 1)."""
        rng = stream(0, "test functions")
        vectors = 2 * np.pi * rng.uniform(-SHORTEST, SHORTEST, (WAVES, self.problem.dim))
        phases = rng.uniform(0, 2 * np.pi, (WAVES, 1))
        vectors[0], phases[0] = 0, 0
        return vectors / self.problem.domain.size, phases

    def _angles(self, x: Array) -> Array:
        vectors, phases = self._waves
        return vectors @ (x - self.problem.domain.lo[:, None]) + phases

    def _tested(self, tests: Array, weight: Array, rows: Array) -> Array:
        """(2, waves): the integrals of the first row, and what is allowed for them."""
        allowed = allowance(rows) + ROUNDING * np.abs(rows[0])
        return np.array([tests @ (weight * rows[0]), np.abs(tests) @ (weight * allowed)])

    def _defect(self, statement: Statement | Periodicity, sample: Sample, rows: Array) -> Defect:
        found, allowed = self._tested(np.cos(self._angles(sample.x)), sample.weight, rows)
        return Defect(statement, found, allowed.real)

    def _condition(self, condition: Condition) -> Defect:
        residual, place = self.plain(condition.residual), condition.place
        aggregates = {s: own for s, own in self.statements.aggregates.items() if s in residual.free_symbols}
        if aggregates and not self.symbols.slots_in(residual) and self._is_timeless(condition):
            numbers = {symbol: self.probe.over_a_place(own, place) for symbol, own in aggregates.items()}
            rows = Values(self.probe.constants | numbers)[residual]
            return Defect(condition, rows[0], allowance(rows))
        sample = self.sampler.over(place)
        return self._defect(condition, sample, self._rows(sample, residual, place))

    def _is_timeless(self, condition: Condition) -> bool:
        time, symbols = self.problem.time, condition.residual.free_symbols
        over_time = any(time in own.axes for s, own in self.statements.aggregates.items() if s in symbols)
        return time is None or time in condition.place.fixed or not self.problem.space or over_time

    def _rows(self, sample: Sample, expression: Expr, place: Inside | None = None) -> Array:
        return self.probe.rows(sample, self.probe.users(sample, [expression], place), expression)

    @cached_property
    def _jumping(self) -> set[int]:
        used = set().union(*(jump.residual.free_symbols for jump in self.statements.jumps))
        integrands = (own.integrand for symbol, own in self.statements.aggregates.items() if symbol in used)
        return {u for integrand in integrands for u, _ in self.symbols.slots_in(self.plain(integrand))}

    def _equations(self) -> Iterator[Defect]:
        by_parts = ByParts(self.statements, self._jumping)
        pieced = self._jumping or any(
            self.plain(own.residual).has(Switch) for own in self.statements.equations
        )
        forms: list[tuple[Statement, Divergence]] = []
        for equation in self.statements.equations:
            whole = by_parts.of_an_equation(equation.residual)
            for source, fluxes in (whole, *(by_parts.within(whole) if pieced else ())):
                forms.append((equation, Divergence(source, {k: self.plain(f) for k, f in fluxes.items()})))
        fluxes_ = [flux for _, form in forms for flux in form.fluxes.values()]
        inside = self._weighed(self.problem.interior, [*(form.source for _, form in forms), *fluxes_])
        walls = self._weighed(self.problem.boundary, fluxes_) if fluxes_ else None
        for equation, (source, fluxes) in forms:
            total = self._tested(inside.tests, inside.weight, inside.rows(source))
            for axis, flux in fluxes.items():
                assert walls is not None
                through = walls.rows(flux) * walls.sample.normal[axis]
                total = total + self._tested(walls.tests, walls.weight, through)
                total = total + self._tested(-inside.slopes(axis), inside.weight, inside.rows(flux))
            yield Defect(equation, total[0], total[1].real)

    def _weighed(self, place: Inside, expressions: Sequence[Expr]) -> Weighed:
        sample = self.sampler.over(place)
        return Weighed(self, sample, self.probe.users(sample, expressions), isinstance(place, Wall))

    def _jump(self, jump: JumpCondition) -> Iterator[Defect]:
        """It holds on both sides."""
        count = ON_A_JUMP * self.sampler.nodes // 4
        own = interfaces.on_an_outline("", self.symbols, self.problem.region, jump.outline, count)
        residual, sides = self.plain(jump.residual), []
        inner = {
            symbol: self.plain(aggregate.integrand)
            for symbol, aggregate in self.statements.aggregates.items()
            if symbol in residual.free_symbols
        }
        for x in (own.before, own.after):
            sample = self.probe.at(x, 0 * own.normal)._replace(weight=np.full(x.shape[1], 1 / x.shape[1]))
            values = self.probe.users(sample, [residual, *inner.values()])
            values |= {symbol: own.normal[axis] for axis, symbol in self.symbols.normals.items()}
            sides.append(values)
        jumps = {symbol: sides[1][integrand] - sides[0][integrand] for symbol, integrand in inner.items()}
        for values in sides:
            values |= jumps
            yield self._defect(jump, sample, self.probe.rows(sample, values, residual))

    def _periodicity(self, periodicity: Periodicity) -> Iterator[Defect]:
        problem, axis = self.problem, periodicity.axis
        start = float(problem.domain.lo[axis])
        if axis == problem.time:
            first = self.sampler.over(Inside(problem.region, {axis: start}))
        else:
            first = self.sampler.over(Wall(problem.region, plane=(axis, start)))
        x = first.x.copy()
        x[axis] = problem.domain.hi[axis]
        repeating = self._repeating(axis)
        ends = [self.probe.users(sample, repeating) for sample in (first, self.probe.at(x, -first.normal))]
        for expression in repeating:
            before, after = (self.probe.rows(first, values, expression) for values in ends)
            yield self._defect(periodicity, first, after - before)

    def _repeating(self, axis: int) -> list[Expr]:
        """What is the same at both ends: in space, each flux and what it differentiates."""
        symbols, equations = self.symbols, self.statements.equations
        if axis == symbols.time or any(
            self.statements.derivatives.is_gauged(own.residual) for own in equations
        ):
            slots = {slot for own in equations for slot in symbols.slots_in(self.plain(own.residual))}
            lower = {(u, (axis,) * order) for u, axes in slots for order in range(axes.count(axis))}
            return [symbols.jet(slot) for slot in sorted(lower)]
        by_parts, found = ByParts(self.statements, (), seam=axis), []
        for equation in equations:
            whole = by_parts.of_an_equation(equation.residual)
            found += [self.plain(own.fluxes[axis]) for own in (whole, *by_parts.within(whole)) if own.fluxes]
        return list(dict.fromkeys(found))


class Weighed:
    """The region or its walls, with test functions that may be integrated by parts in the user's coordinates.
    Along an unbounded axis they die away, as (1 − d²)⁴ does in the solver's distance d from the middle. In a
    round body they have the factor r or r² of a true volume, so the axis has no part."""

    def __init__(self, check: Check, sample: Sample, values: Values, wall: bool) -> None:
        self.check, self.sample, self.values = check, sample, values
        chart, domain = check.chart, check.problem.domain
        measure = chart.measure(range(check.problem.dim), wall)
        self.weight = sample.weight * check.probe.evaluated(sample, measure)
        self.distances = {k: 2 * domain.unit(sample.x)[k] - 1 for k in chart.stretches}
        self.envelope = np.prod([(1 - d**2) ** 4 for d in self.distances.values()], axis=0)
        self.angles = check._angles(sample.x)
        self.tests = self.envelope * np.cos(self.angles)

    def rows(self, expression: Expr) -> Array:
        return self.check.probe.rows(self.sample, self.values, expression)

    @cached_property
    def _sines(self) -> Array:
        return self.envelope * np.sin(self.angles)

    def slopes(self, axis: int) -> Array:
        """Of the test functions, by one of the user's coordinates."""
        found = -self.check._waves[0][:, [axis]] * self._sines
        if (d := self.distances.get(axis)) is not None:
            found -= self.tests * 16 * d / (1 - d**2) / self.check.problem.domain.size[axis]
        chart, probe = self.check.chart, self.check.probe
        found = found / probe.evaluated(self.sample, chart.slope(axis))
        if axis == chart.radial:
            found += self.tests * chart.power / probe.evaluated(self.sample, chart.position(axis))
        return found
