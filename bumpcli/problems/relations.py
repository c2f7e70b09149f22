"""Read a problem's equations, conditions and quantities, once its names have been declared."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems.axis import held_on_the_axis, odd_unknowns
from bumpcli.problems.balance import ON_ITS_OWN
from bumpcli.problems.derivatives import Derivatives
from bumpcli.problems.eigenvalues import linear_in_the_eigenvalue
from bumpcli.problems.expressions.algebra import bounded
from bumpcli.problems.expressions.complexes import parts
from bumpcli.problems.expressions.notation import Words, split, without_arguments
from bumpcli.problems.expressions.parser import parse, parse_value
from bumpcli.problems.expressions.scope import Aggregate, Scope, checked_name
from bumpcli.problems.expressions.tensors import added, components, each
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.joints import Joint, Joints, Jump, outline_of, read_jump
from bumpcli.problems.locations import PlaceReader, position
from bumpcli.problems.lumps import Lumps
from bumpcli.problems.periodic import periodic_conditions, unmatched_ends
from bumpcli.problems.problem import ADDED, MEASURE, Problem, Quantity, Relation
from bumpcli.problems.quantities import NO_NORMAL, QuantityReader
from bumpcli.problems.statements import Condition, JumpCondition, Periodicity, Statement, Statements

Names = tuple[Scope, Derivatives]


def periodic_axes(conditions: list[Any], scope: Scope) -> list[int]:
    """A first look, since they bear on how derivatives are read. Mistakes are left to the real reading."""
    names: list[str] = []
    for text in conditions:
        with suppress(InputError):
            names += _periodic_names(_words(text))
    return [axis for axis, name in enumerate(scope.symbols.coordinate_names) if name in names]


def _periodic_names(words: list[str]) -> list[str]:
    if words[:1] != ["periodic"] or "=" in words:
        return []
    if words[1:2] != ["in"] or len(words) < 3:
        raise InputError("write it as: periodic in x.")
    return ["".join(part) for part in split(words[2:], ",", "and")]


class RelationReader:
    def __init__(self, problem: Problem, solvers: Names, users: Names) -> None:
        """`problem` has no relations yet. Its names come in the solver's coordinates, and in the user's."""
        self.problem, self.symbols = problem, problem.symbols
        self.scope, self.derivatives = solvers
        self.users_scope = users[0]
        self.lumps = Lumps(problem, self.derivatives)
        self.numbers = QuantityReader(problem, *solvers)
        self.equations: list[Relation] = []
        self.balanced: list[tuple[str, Expr]] = []  # the equations' labels, and their residuals as written
        self.conditions: list[Relation] = []
        self.moved: list[Relation] = []  # equations that are met at one end
        self.integrals: list[Relation] = []
        self.jumps: list[Jump] = []
        self.stated = Statements([], [], [], [], users[1], self.users_scope.aggregates)
        self.on_the_rest: dict[Relation, Statement] = {}  # until it is known what that leaves
        self.readings: list[str] = []
        self.ambiguities: list[str] = []

    def read(self, equations: list[Any], conditions: list[Any], quantities: Mapping[str, Any]) -> Problem:
        for k, text in enumerate(equations):
            with located(label := f"equations[{k}]"):
                self._equation(label, text)
        self.problem = replace(self.problem, equations=tuple(self.equations))
        for k, text in enumerate(conditions):
            with located(label := f"conditions[{k}]"):
                self._condition(label, text)
        problem, joints = self._joined()
        odd, reported = odd_unknowns(problem), list[Quantity]()
        for name, text in quantities.items():
            with located(f"quantities.{name}"):
                name = checked_name(name) if name not in ("max", "min") else name
                body, place = self._placed(text, anywhere=True)
                place = _as_in_the_conditions(place, problem) if place else problem.interior
                reported += self.numbers.read(name, parse(body, self.scope), place, odd)
        sided = [joints.on_one_side(quantity) for quantity in reported]
        problem = replace(
            problem,
            conditions=(*problem.conditions, *held_on_the_axis(problem, odd)),
            quantities=tuple(quantity for quantity, _ in sided),
            ambiguities=[*self.ambiguities, *joints.ambiguities, *_eigenvalue_in_time(problem)],
            readings_taken=[*dict.fromkeys(self.readings), *(own for _, notes in sided for own in notes)],
        )
        return _with_its_fluxes(linear_in_the_eigenvalue(problem)) if problem.eigenvalue else problem

    def _joined(self) -> tuple[Problem, Joints]:
        """With all its relations, and with what joins its materials."""
        rests: dict[tuple[int, ...], Wall] = {}
        conditions = [_completed(condition, self.conditions, rests) for condition in self.conditions]
        for before, after in zip(self.conditions, conditions, strict=True):
            if own := self.on_the_rest.get(before):
                self.stated.conditions.append(Condition(own.label, own.text, own.residual, after.place))
        added_ = [self.lumps.relation(residual, self.problem.interior) for residual in self.lumps.equations]
        problem = replace(
            self.problem,
            equations=(*self.equations, *added_),
            conditions=(*conditions, *self.moved, *self.lumps.conditions),
            integrals=tuple(self.integrals),
            statements=self.stated,
        )
        balanced = [*self.balanced, *((ADDED, residual) for residual in self.lumps.equations)]
        joints = Joints(self.derivatives, balanced if problem.space else [], self.jumps)
        return replace(problem, materials=joints.materials(), laws=joints.laws), joints

    def _components(self, label: str, text: str, words: list[str]) -> Iterator[tuple[Expr, Statement]]:
        """left − right, in the solver's coordinates and in the user's. Each may be complex."""
        ours = _differences(words, self.scope)
        theirs = ours if self.users_scope is self.scope else _differences(words, self.users_scope)
        found = [pair for pair in zip(ours, theirs, strict=True) if self._real_parts(pair[0])]
        real = [part for residual, _ in found for part in self._real_parts(residual)]
        if not real or not all(self.symbols.slots_in(part) or self._aggregates(part) for part in real):
            if any(own.jumps_inside for residual in ours for own in self.derivatives.within(residual)):
                raise InputError(ON_ITS_OWN)
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(self.symbols.names)}).")
        return ((residual, Statement(label, text, written)) for residual, written in found)

    def _real_parts(self, residual: Expr) -> list[Expr]:
        """Those that are not zero, with every derivative written out."""
        return [part for part in parts(bounded(self.derivatives.plain(residual))) if part != 0]

    def _aggregates(self, residual: Expr) -> dict[Symbol, Aggregate]:
        return {s: a for s, a in self.scope.aggregates.items() if s in residual.free_symbols}

    def _relations(self, statement: Statement, residual: Expr, place: Inside) -> list[Relation]:
        found = []
        for part in self._real_parts(residual):
            if part.free_symbols & set(self.symbols.normals.values()) and not isinstance(place, Wall):
                raise InputError(NO_NORMAL)
            fitted = tuple(s for s in self.problem.guesses if s in part.free_symbols)
            found.append(Relation(statement.label, statement.text, part, self.symbols, place, fitted=fitted))
        return found

    def _equation(self, label: str, text: Any) -> None:
        words, place = without_arguments(_words(text), self.scope)
        if any(set(part[2:]) & set(self.symbols.coordinate_names) for part in split(place, ",")):
            raise InputError("an unknown at a shifted place or an earlier time is not supported.")
        if place or len(split(words, "at", "on")) > 1:
            raise InputError("an equation holds everywhere; move this to conditions.")
        for residual, statement in self._components(label, text, words):
            self.stated.equations.append(statement)
            if isinstance(end := self.lumps.place_for(self.derivatives.plain(residual)), Wall):
                self.moved += self._relations(statement, self._with_fields(residual, end), end)
                continue
            residual = self._with_fields(residual, self.problem.interior)
            if (ends := self.scope.chart.ends) is not None:  # so that it stays finite when the length is 0
                slots = self.symbols.slots_in(self.derivatives.plain(residual))
                residual *= (ends[1] - ends[0]) ** max(axes.count(self.problem.space[0]) for _, axes in slots)
            self._everywhere(statement, residual)

    def _everywhere(self, statement: Statement, residual: Expr) -> None:
        self.equations += self._relations(statement, residual, self.problem.interior)
        self.balanced.append((statement.label, residual))

    def _with_fields(self, residual: Expr, place: Inside) -> Expr:
        return residual.xreplace(
            {s: self.lumps.field(a, place) for s, a in self._aggregates(residual).items()}
        )

    def _is_one_number(self, residual: Expr, place: Inside) -> bool:
        """Whether a condition on integrals is met once, and not at each point or time."""
        time = self.problem.time
        over_time = any(time in own.axes for own in self._aggregates(residual).values())
        timeless = time is None or time in place.fixed or not self.problem.space or over_time
        return timeless and not self.symbols.slots_in(self.derivatives.plain(residual))

    def _joint(self, words: Words) -> Joint:
        names, box = self.symbols.coordinate_names, self.problem.domain
        if self.scope.chart.ends:
            raise InputError("an unknown that jumps cannot be combined with an end that moves.")
        if len(words) == 1 and words[0] in self.scope.shapes:
            return self.scope.shapes[words[0]]
        if words[1:2] != ["="] or words[0] not in [names[k] for k in self.problem.space]:
            raise InputError("a jump needs an inner plane or a shape's outline: at x = 0.5, or on fibre.")
        axis = names.index(words[0])
        at = float(f"{position(Words(words[2:]), axis, self.scope):.13g}")
        if not box.lo[axis] < at < box.hi[axis]:
            raise InputError("an unknown can jump only inside the domain, not at its end.")
        return axis, at

    def _jump(self, label: str, text: str) -> None:
        body, *places = split(_words(text), "at", "on")
        where = self._joint(places[0] if len(places) == 1 else Words())
        for residual, statement in self._components(label, text, body):
            outline = outline_of(where, self.problem.region)
            self.stated.jumps.append(JumpCondition(label, text, statement.residual, outline))
            for part in self._real_parts(residual):
                own = self._aggregates(part)
                plain = {s: a._replace(integrand=self.derivatives.plain(a.integrand)) for s, a in own.items()}
                self.jumps.append(read_jump(label, where, part, plain, self.symbols))

    def _placed(self, text: Any, anywhere: bool) -> tuple[Words, Inside | None]:
        words, called = without_arguments(_words(text), self.scope)
        body, *named = split(words, "at", "on")
        where = [word for part in (*named, called) if part for word in (",", *part)][1:]
        if not all(named):
            raise InputError("a place must follow 'at', as in: u = 0 at x = 0.")
        anywhere = anywhere or bool({"integral", "mean"} & set(body) - set(self.scope.values))
        return body, PlaceReader(where, self.problem.region, self.scope, anywhere).place() if where else None

    def _condition(self, label: str, text: Any) -> None:
        words = _words(text)
        if names := _periodic_names(words):
            for name in names:
                self._periodic(label, text, name)
            return
        if "jump" in words and "jump" not in self.scope.values and "jump" not in self.scope.shapes:
            self._jump(label, text)
            return
        body, place = self._placed(text, anywhere=False)
        if place is None and "=" not in body and "==" not in body:
            raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
        for residual, statement in self._components(label, text, body):
            if self._aggregates(residual):
                place = place or self.problem.interior
                found = self._with_integrals(statement, residual, place)
            elif place is None:
                raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
            else:
                found = [self._bounded(own) for own in self._relations(statement, residual, place)]
            self.conditions += found
            if isinstance(place, Wall) and place.owner == "rest":
                self.on_the_rest[found[0]] = statement
            else:
                self.stated.conditions.append(Condition(label, text, statement.residual, place))

    def _with_integrals(self, statement: Statement, residual: Expr, place: Inside) -> list[Relation]:
        """Gives the conditions at a place that it comes to, if it is neither one number nor an equation."""
        if self._is_one_number(residual, place):
            for part in self._real_parts(residual):
                self.integrals += self._relations(
                    statement, self._integral(statement.text, part, place), place
                )
            return []
        if isinstance(place, Wall) and place.pickers:
            self.ambiguities.append(
                f"{statement.label}: this can be read in two ways, since the integral may run over the whole "
                "wall, or over its part inside(...). For the part, give bounds, as in y < 0.5."
            )
        for own in self._aggregates(residual).values():
            if self.lumps.leaves_its_wall(own, place):
                name = self.symbols.coordinate_names[self.problem.space[0]]
                self.readings.append(
                    f"in {statement.label} ({statement.text}), the {own.kind} runs over the whole region, "
                    f"though in a quantity the same words mean the wall. Write {own.kind}(..., {name}) to "
                    "say so; for the wall, use a normal derivative, as in integral(du/dn)."
                )
        residual = self._with_fields(residual, place)
        if place.held or place.bounds or isinstance(place, Wall):
            return self._relations(statement, residual, place)
        self._everywhere(statement, residual)
        return []

    def _bounded(self, condition: Relation) -> Relation:
        """At infinity, a slope that is not zero would make the unknown infinite."""
        axis, at = getattr(condition.place, "plane", None) or (None, None)
        own = self.scope.chart.stretches.get(axis)  # type: ignore[arg-type]
        if own and at in own.ends and at not in own.core and all(axis in axes for _, axes in condition.slots):
            source = condition.residual.xreplace(dict.fromkeys(condition.variables, sympy.S.Zero))
            if source.is_number and source != 0:
                raise InputError(
                    "at infinity, an unknown must have a finite limit, so its slope there is 0. "
                    "Solve for its difference from the far field, as in g = f - x."
                )
        return condition

    def _periodic(self, label: str, text: str, name: str) -> None:
        names = [n for k, n in enumerate(self.problem.coordinates) if k not in self.symbols.parameters]
        if name not in names:
            raise unknown("coordinate", name, names)
        self.stated.periodic.append(periodicity := Periodicity(label, text, names.index(name)))
        self.conditions += periodic_conditions(self.problem, periodicity)
        self.ambiguities += [f"{label}: {cause}" for cause in unmatched_ends(self.problem, periodicity.axis)]

    def _integral(self, text: str, residual: Expr, place: Inside) -> Expr:
        """As one integrand, whose mean over the place is zero."""
        aggregates = self.numbers.aggregates(residual, place)
        rest = residual.xreplace(dict.fromkeys(aggregates, sympy.S.Zero))
        factors = {symbol: residual.diff(symbol) for symbol in aggregates}
        linear = all(e.free_symbols <= set(self.problem.guesses) for e in (rest, *factors.values()))
        if not linear or any(a.kind not in ("integral", "mean") for a in aggregates.values()):
            raise InputError(
                "such a condition must be a sum of integrals or means and numbers, as in integral(u^2) = 1."
            )
        kinds = {a.kind for a in aggregates.values()}
        measure = self.numbers.measure(min(aggregates.values(), key=str), place)
        if len(kinds) > 1 and measure != 1:
            raise InputError(
                "in a round or mapped domain, a condition may have integrals or means, but not both."
            )
        rest *= measure if kinds == {"mean"} else 1
        terms = (
            factors[s] * a.integrand * measure * (MEASURE if a.kind == "integral" else 1)
            for s, a in aggregates.items()
        )
        if not self.symbols.slots_in(total := rest + sympy.Add(*terms)):
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(self.symbols.names)}).")
        return total


def _differences(words: list[str], scope: Scope) -> list[Expr]:
    sides = split(words, "=")
    if len(sides) != 2:
        hint = " '==' is for tests inside where(...)." if "==" in words else ""
        raise InputError(f"write it as left = right, with one '=' and matching brackets.{hint}")
    left, right = (parse_value(side, scope) for side in sides)
    return components(added([left, each(lambda part: -part, right)]))


def _eigenvalue_in_time(problem: Problem) -> Iterator[str]:
    time = problem.time
    if problem.eigenvalue and problem.space and time is not None:
        ends = {own.place.fixed[time] for own in problem.conditions if time in own.place.fixed}
        if len(ends) == 1 and not any(own.periodic == time for own in problem.conditions):
            yield "eigenvalue: it cannot be combined with an evolution from initial values."


def _with_its_fluxes(problem: Problem) -> Problem:
    """They too must be in terms of the eigenvalue that is solved for."""
    eigenvalue, materials = problem.eigenvalue, problem.materials
    assert eigenvalue is not None
    named = Symbol(eigenvalue.name)
    if materials and eigenvalue.imaginary:
        joining = (*materials.continuous, *(law.continuous for own in materials.laws.values() for law in own))
        if any(expression.has(named) for expression in joining):
            raise InputError("a complex eigenvalue cannot stand in a jump, or in a flux between materials.")
    if not eigenvalue.squared:
        return problem
    laws = tuple(law.substituted(named**2, eigenvalue.symbol) for law in problem.laws)
    return replace(
        problem, laws=laws, materials=materials and materials.substituted(named**2, eigenvalue.symbol)
    )


def _words(text: Any) -> list[str]:
    if not isinstance(text, str):
        hint = " A ':' has no place in it." if isinstance(text, Mapping) else ""
        raise InputError(f"expected text such as u_xx = 0, not {text!r:.60}.{hint}")
    return tokens(text)


def _completed(
    condition: Relation, conditions: list[Relation], rests: dict[tuple[int, ...], Wall]
) -> Relation:
    """`rest` leaves out what others name; if that is all, what others name for its unknowns.
    Finding a wall's parts is slow, so equal ones are kept in `rests`."""
    place = condition.place
    if not isinstance(place, Wall) or place.owner != "rest":
        return condition
    own = {u for u, _ in condition.slots}
    for others in (conditions, [c for c in conditions if own & {u for u, _ in c.slots}]):
        named = {id(wall): wall for other in others for wall in _named_walls(other)}
        rest = rests.setdefault((id(place), *named), replace(place, owner=None, without=(*named.values(),)))
        if rest.share:
            return replace(condition, place=rest)
    raise InputError(f"{condition.label}: 'rest' is empty; other conditions name the whole boundary.")


def _as_in_the_conditions(place: Inside, problem: Problem) -> Inside:
    """In a quantity, `rest` is the wall that the conditions call so."""
    if not isinstance(place, Wall) or place.owner != "rest":
        return place
    walls = (own.place for own in problem.conditions if isinstance(own.place, Wall))
    rests = {tuple(map(id, wall.without)): wall.without for wall in walls if wall.without}
    if len(rests) != 1:
        raise InputError("the conditions do not have just one 'rest' for this to mean; name the wall.")
    (named,) = rests.values()
    return replace(place, owner=None, without=named)


def _named_walls(condition: Relation) -> list[Wall]:
    place = condition.place
    if not isinstance(place, Wall) or place.owner == "rest" or place.fixed:
        return []
    if (axis := condition.periodic) is None:
        return [place]
    return [place, replace(place, plane=(axis, float(place.region.domain.hi[axis])))]
