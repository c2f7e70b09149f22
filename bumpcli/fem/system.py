"""A problem as the child process needs it, on one mesh's faces and domains. All else is refused by name."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli.errors import InputError
from bumpcli.fem import drawing
from bumpcli.fem.messages import Gauge, System, Tape, WallLaw
from bumpcli.fem.survey import Survey
from bumpcli.fem.walls import Wall as Law
from bumpcli.fem.walls import WallReader
from bumpcli.geometry.places import Wall
from bumpcli.problems.divergence import Balance, Unsuitable
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.symbols import show
from bumpcli.problems.marches import marches
from bumpcli.problems.problem import MEASURE, Problem, Relation
from bumpcli.problems.scales import levels

SAMPLES = 12  # points at which a wall's law is tried, besides one on each face
SQUARE = 1e-7  # a normal that is so near to an axis lies along it
FUNCTIONS = (
    "Add Mul Pow sin cos tan asin acos atan atan2 sinh cosh tanh exp log erf erfc Root Reciprocal "
    "Exponential Below Signum Magnitude Choose"
)


def require_suitable(problem: Problem) -> None:
    """As far as that can be told without a mesh."""
    quantities = (q.place for q in problem.quantities if q.aggregates)
    refused = {
        "there are not two or three spatial coordinates": len(problem.space) not in (2, 3),
        "there are parameters": problem.symbols.parameters,
        "there are data, fitted constants or an input function": problem.data
        or problem.guesses
        or problem.input,
        "an axis is unbounded, or an end moves": problem.chart.mapped,
        "there is an unknown of time alone, or an integral inside a relation": problem.coupled,
        "an unknown is complex": problem.symbols.is_complex,
        "an unknown jumps": problem.materials and problem.materials.laws,
        "the region has a slit": problem.region.slits,
        "a condition is periodic": any(c.periodic is not None for c in problem.conditions),
        "time does not run on from initial values": problem.time is not None and not marches(problem),
        "a condition holds for only a part of the time; use where(t < ...)": any(
            problem.time in c.place.bounds for c in problem.conditions
        ),
        "a wall feeds the modes, so the lowest may cling to it; give near": problem.eigenvalue
        and problem.eigenvalue.near is None
        and any(_feeds(problem, own) for own in problem.conditions),
        "a quantity is taken along a line": any(
            1 < len(set(place.fixed) & set(problem.space)) < len(problem.space) for place in quantities
        ),
    }
    for cause in (cause for cause, found in refused.items() if found):
        raise Unsuitable(cause)
    drawing.Draughtsman(problem).drawing()
    balance_of(problem, tractions=True)


def _feeds(problem: Problem, condition: Relation) -> bool:
    """Whether it makes an unknown grow towards the wall, as du/dn = ku does."""
    assert problem.eigenvalue is not None
    if not isinstance(condition.place, Wall) or condition.residual.has(problem.eigenvalue.symbol):
        return False
    x, normal = problem.pilot(condition.place, 16)
    slopes = problem.rows_at(condition, x, normal, np.zeros(len(problem.unknowns)))[1:]
    value, across = np.zeros((2, len(problem.unknowns), x.shape[1]))
    for (u, axes), slope in zip(condition.slots, slopes, strict=False):
        (across if axes else value)[u] += slope * normal[list(axes)].prod(axis=0)
    return bool((value * across < 0).any())


def balance_of(problem: Problem, tractions: bool) -> Balance:
    return Balance(problem, levels(problem), tractions, rates=True)


class Writer:
    """Functions of time alone are worked out here, and told to the child as numbers."""

    def __init__(self, problem: Problem, survey: Survey) -> None:
        self.problem, self.survey, symbols = problem, survey, problem.symbols
        self.time = None if problem.time is None else symbols.coordinates[problem.time]
        self.numbers: list[Expr] = [problem.eigenvalue.symbol] if problem.eigenvalue else []
        self.tapes: dict[Any, Tape] = dict.fromkeys(self.numbers, ("number", 0))
        self.tapes |= {node: ("by domain", *values.tolist()) for node, values in survey.inside.items()}
        for i, axis in enumerate(problem.space):
            self.tapes |= {symbols.coordinates[axis]: ("x", i), symbols.normals[axis]: ("n", i)}
        for k in range(len(problem.unknowns)):
            self.tapes[symbols.jet((k, ()))] = "u", k
            self.tapes |= {symbols.jet((k, (axis,))): ("slope", k, i) for i, axis in enumerate(problem.space)}
            self.tapes |= {} if problem.time is None else {symbols.jet((k, (problem.time,))): ("rate", k)}
        self.balance, self.laws = self._balance()

    def tape(self, expression: Any) -> Tape:
        if (node := sympy.S(expression)) not in self.tapes:
            if not node.free_symbols:
                self.tapes[node] = float(Values({})[node])
            elif node.free_symbols == {self.time}:
                self.tapes[node] = "number", len(self.numbers)
                self.numbers.append(node)
            elif (name := type(node).__name__) in FUNCTIONS.split():
                self.tapes[node] = name, *map(self.tape, node.args)
            else:
                raise Unsuitable(
                    f"it has {show(node):.60}, which NGSolve lacks. A table may run along time alone"
                )
        return self.tapes[node]

    def numbers_at(self, t: Any) -> Any:
        """(numbers, *t.shape)"""
        values = Values({self.time: t} | (self.problem.eigenvalue.at(0) if self.problem.eigenvalue else {}))
        return np.array([values[own] * np.ones(np.shape(t)) for own in self.numbers]).reshape(
            -1, *np.shape(t)
        )

    def _balance(self) -> tuple[Balance, list[tuple[list[int], Law]]]:
        """A flow's flux is its viscous stress only where an outlet needs that."""
        if self.problem.multipliers:
            with suppress(Unsuitable):
                return (balance := balance_of(self.problem, tractions=False)), list(self._walls(balance))
        return (balance := balance_of(self.problem, tractions=True)), list(self._walls(balance))

    def _walls(self, balance: Balance) -> Iterator[tuple[list[int], Law]]:
        """Faces with the same conditions and material share a law, unless it needs a flat one's normal."""
        problem, survey = self.problem, self.survey
        conditions = [c for c in problem.conditions if isinstance(c.place, Wall) and not c.place.fixed]
        holds = np.array([survey.faces_of(c.place) for c in conditions]).reshape(-1, len(survey.names))
        for condition in (c for c, own in zip(conditions, holds, strict=True) if not own.any()):
            raise InputError(
                f"{condition.label}: no face of the mesh lies in its place. Is it between two bodies?"
            )
        radial = problem.region.radial
        axial = np.zeros(len(survey.names), bool) if radial is None else survey.in_plane(radial, 0.0)
        groups: dict[tuple[Any, ...], list[int]] = {}
        for face in np.flatnonzero(survey.outer).tolist():
            here = tuple(c for c, own in zip(conditions, holds[:, face], strict=True) if own)
            normals = survey.normal[problem.space][:, survey.faces == face]
            flat = np.ptp(normals, axis=1).max() < SQUARE and any(
                not any(axes for _, axes in c.slots) for c in here
            )
            normal = (
                tuple(np.where(np.abs(normals[:, 0]) < SQUARE, 0, normals[:, 0]).round(12)) if flat else ()
            )
            inside = tuple(own[survey.domain_of[face]] for own in survey.inside.values())
            groups.setdefault((here, normal, inside, bool(axial[face])), []).append(face)
        for (here, normal, inside, on_axis), faces in groups.items():
            values = (
                *zip(problem.symbols.normals.values(), normal, strict=False),
                *zip(survey.inside, inside, strict=True),
            )
            fixed = {node: sympy.S(int(own) if own == int(own) else own) for node, own in values}
            sides = np.random.default_rng(0).permutation(np.flatnonzero(np.isin(survey.faces, faces)))
            rows = np.r_[
                np.resize(sides, SAMPLES), sides[np.unique(survey.faces[sides], return_index=True)[1]]
            ]
            x = survey.x[:, rows].copy()
            if problem.time is not None:
                x[problem.time] += np.linspace(0, problem.domain.size[problem.time], len(rows))
            yield faces, WallReader(balance, here, fixed, x, survey.normal[:, rows]).wall(on_axis)

    def _wall(self, faces: list[int], law: Law) -> WallLaw:
        projector = [[*map(self.tape, row)] for row in law.projector.tolist()] if law.projector else []
        values = {k: self.tape(value) for k, value in law.values.items()}
        return WallLaw(
            faces, values, projector, [*map(self.tape, law.target)], [*map(self.tape, law.flux)], law.reacting
        )

    def _is_start(self, condition: Relation) -> bool:
        return list(condition.place.fixed) == [self.problem.time] and not isinstance(condition.place, Wall)

    def _start(self) -> list[Expr]:
        problem = self.problem
        found = [problem.start.get(u, sympy.S(level)) for u, level in enumerate(self.balance.levels.tolist())]
        if problem.eigenvalue:
            return [sympy.S.Zero] * len(found)
        given = set()
        for c in filter(self._is_start, problem.conditions):
            if not c.linear or len(c.slots) > 1 or c.slots[0][1] or c.place.bounds:
                raise Unsuitable(f"{c.label} is not the initial value of one unknown, everywhere")
            given.add(c.slots[0][0])
            found[c.slots[0][0]] = -c.residual.xreplace({c.variables[0]: sympy.S.Zero}) / c.slopes[0]
        if problem.time is not None and (lacking := set(self.stored) - given):
            raise Unsuitable(f"{problem.unknowns[min(lacking)]} has no initial value")
        return found

    @cached_property
    def stored(self) -> list[int]:
        """The unknowns that have a rate."""
        time = self.problem.time
        return [u for u in range(self.balance.count) if time is not None and self.problem.order(time, u)]

    def _gauges(self) -> Iterator[Gauge]:
        """They fix what the other conditions leave free, such as a rigid motion or a pressure's level."""
        problem, survey = self.problem, self.survey
        others = (c for c in problem.conditions if not (isinstance(c.place, Wall) and not c.place.fixed))
        for c in (*problem.integrals, *(c for c in others if not self._is_start(c))):
            point = [c.place.fixed.get(axis) for axis in problem.space]
            mean = c in problem.integrals
            rest = sympy.S(c.residual.xreplace(dict.fromkeys(c.variables, sympy.S.Zero)))
            if (
                not c.linear
                or problem.time in c.place.fixed
                or (None in point and not mean)
                or c.place.bounds
            ):
                raise Unsuitable(f"{c.label} holds on an edge or at an instant, or is a nonlinear gauge")
            faces = (
                survey.faces_of(c.place) if isinstance(c.place, Wall) or (mean and c.place.fixed) else None
            )
            if mean:
                x, weight = survey.rule(faces)
                known = problem.known(x) | {MEASURE: weight.sum()}
                value = float(-np.sum(Values(known)[rest] * weight))
            elif rest.has(self.time or MEASURE):
                raise Unsuitable(f"{c.label} holds at a point, and varies in time")
            else:
                known = problem.known(problem.pilot(c.place, 1)[0])
                value = float(-np.sum(Values(known)[rest]))
            slopes = (own.xreplace({MEASURE: sympy.S(known.get(MEASURE, 0))}) for own in c.slopes)
            yield Gauge(
                None if mean else [float(at or 0) for at in point],
                None if faces is None else np.flatnonzero(faces).tolist(),
                {
                    self.tape(symbol): self.tape(slope)
                    for symbol, slope in zip(c.variables, slopes, strict=True)
                },
                value,
            )

    def _blocks(self) -> list[list[int]]:
        count, slots_in = self.balance.count, self.problem.symbols.slots_in
        needs = np.eye(count, dtype=bool)
        for k, law in enumerate(self.balance.laws):
            terms = [*law, *(own.flux[k] for _, own in self.laws)]
            needs[k, [u for term in terms for u, _ in slots_in(sympy.S(term))]] = True
        for wall in (wall for _, wall in self.laws if wall.projector):
            needs[np.ix_(wall.reacting, wall.reacting)] = True
        for k in range(count):  # Warshall's closure
            needs |= needs[:, [k]] & needs[k]
        blocks = {tuple(np.flatnonzero(row).tolist()) for row in needs & needs.T}
        return [list(own) for own in sorted(blocks, key=lambda own: (needs[own[0]].sum(), own))]

    @cached_property
    def system(self) -> System:
        problem, balance = self.problem, self.balance
        oblique = any(law.projector for _, law in self.laws)
        fluxes = [flux for law in balance.laws for flux in law[1:]] if oblique else []
        gradients = [s for own in balance.operands for s in own[1:]]
        alone = [[u] for u in range(balance.count) if not any(u in own for own in problem.vectors)]
        integrands = (
            own.integrand
            for q in problem.quantities
            if isinstance(q.place, Wall)
            for own in q.aggregates.values()
        )
        reacting = any(law.reacting for _, law in self.laws) and not problem.eigenvalue
        return System(
            laws=[[*map(self.tape, law)] for law in balance.laws],
            walls=[self._wall(*own) for own in self.laws],
            gauges=list(self._gauges()),
            start=[*map(self.tape, self._start())],
            pressures=problem.multipliers,
            groups=[*problem.vectors, *alone],
            blocks=self._blocks(),
            stiffness=[[self.tape(sympy.S(flux).diff(s)) for s in gradients] for flux in fluxes],
            numbers=len(self.numbers),
            linear=all(own.linear for own in problem.relations),
            constant=not any(
                slope.has(self.time or MEASURE) for own in problem.relations for slope in own.slopes
            ),
            reactions=reacting and any(own.has(*gradients) for own in integrands),
        )
