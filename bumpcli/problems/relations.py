"""Read a problem's equations, conditions and quantities, once its names have been declared."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr

from bumpcli.errors import InputError, located, unknown
from bumpcli.problems import checks
from bumpcli.problems.expressions.algebra import bounded
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.notation import Words, split, without_arguments
from bumpcli.problems.expressions.parser import added, parse, parse_value
from bumpcli.problems.expressions.scope import Aggregate, Scope, Vector, checked_name, each
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.reader import PlaceReader
from bumpcli.problems.materials import Jumps, Materials
from bumpcli.problems.problem import MEASURE, Problem, Quantity, Relation


class RelationReader:
    def __init__(self, problem: Problem, scope: Scope, jumps: Jumps) -> None:
        """`problem` has no relations yet."""
        self.problem, self.scope, self.jumps, self.symbols = problem, scope, jumps, problem.symbols
        self.fluxes: list[Expr] = []
        self.integrals: list[Relation] = []

    def read(self, equations: list[Any], conditions: list[Any], quantities: Mapping[str, Any]) -> Problem:
        found: list[Relation] = []
        for k, text in enumerate(equations):
            with located(label := f"equations[{k}]"):
                found += self._equation(label, text)
        self.problem, found = replace(self.problem, equations=tuple(found)), []
        for k, text in enumerate(conditions):
            with located(label := f"conditions[{k}]"):
                found += self._condition(label, text)
        with located("equations"):
            materials = Materials.of(self.jumps, [e.residual for e in self.problem.equations], self.fluxes)
        completed = tuple(_completed(condition, found) for condition in found)
        self.problem = replace(
            self.problem, conditions=completed, integrals=tuple(self.integrals), materials=materials
        )
        reported: list[Quantity] = []
        for name, text in quantities.items():
            with located(f"quantities.{name}"):
                reported += self._quantity(checked_name(name) if name not in ("max", "min") else name, text)
        problem = replace(self.problem, quantities=tuple(reported))
        return _linear_in_the_eigenvalue(problem) if problem.eigenvalue else problem

    def _residuals(self, words: list[str], text: str) -> list[Expr]:
        """left − right, as real scalars."""
        sides = split(words, "=")
        if len(sides) != 2:
            hint = " '==' is for tests inside where(...)." if "==" in words else ""
            raise InputError(f"write it as left = right, with one '=' and matching brackets.{hint}")
        left, right = (parse_value(side, self.scope) for side in sides)
        whole = added([left, each(lambda part: -part, right)])
        components = [bounded(part) for part in (whole if isinstance(whole, Vector) else [whole])]
        found = [
            part
            for c in components
            for part in (parts(c) if c.has(J) else [c])
            if self.jumps.plain(part) != 0
        ]
        aggregates = set(self.scope.aggregates)
        if not found or not all(
            self.symbols.slots_in(self.jumps.plain(part)) or part.free_symbols & aggregates for part in found
        ):
            for component in components:  # they may have vanished with the derivative of a jump
                self.jumps.fluxes(component)
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(self.symbols.names)}).")
        return found

    def _relation(self, label: str, text: str, residual: Expr, place: Inside) -> Relation:
        residual = self.jumps.plain(residual)
        if residual.free_symbols & set(self.symbols.normals.values()) and not isinstance(place, Wall):
            raise InputError("a normal derivative has a meaning only on a side of the boundary.")
        fitted = tuple(s for s in self.problem.guesses if s in residual.free_symbols)
        return Relation(label, text, residual, self.symbols, place, fitted=fitted)

    def _equation(self, label: str, text: Any) -> Iterator[Relation]:
        words, place = without_arguments(_words(text), self.scope)
        if any(set(part[2:]) & set(self.symbols.coordinate_names) for part in split(place, ",")):
            raise InputError("an unknown at a shifted place or an earlier time is not supported.")
        if place or len(split(words, "at", "on")) > 1:
            raise InputError("an equation holds everywhere; move this to conditions.")
        for residual in self._residuals(words, text):
            if residual.free_symbols & set(self.scope.aggregates):
                raise InputError(
                    "an integral inside an equation is not supported. "
                    "If it is one number, name it under fit, and add a condition such as: integral(u) = m."
                )
            self.fluxes += self.jumps.fluxes(residual)
            yield replace(
                self._relation(label, text, residual, self.problem.interior),
                written=self.jumps.written(residual),
            )

    def _placed(self, text: Any, anywhere: bool) -> tuple[Words, Inside | None]:
        words, called = without_arguments(_words(text), self.scope)
        body, *named = split(words, "at", "on")
        where = [word for part in (*named, called) if part for word in (",", *part)][1:]
        if not all(named):
            raise InputError("a place must follow 'at', as in: u = 0 at x = 0.")
        anywhere = anywhere or bool({"integral", "mean"} & set(body) - set(self.scope.values))
        return body, PlaceReader(where, self.problem.region, self.scope, anywhere).place() if where else None

    def _condition(self, label: str, text: Any) -> list[Relation]:
        words = _words(text)
        if words[:1] == ["periodic"] and "=" not in words:
            if words[1:2] != ["in"] or len(words) < 3:
                raise InputError("write it as: periodic in x.")
            return [
                r for part in split(words[2:], ",", "and") for r in self._periodic(label, text, "".join(part))
            ]
        body, place = self._placed(text, anywhere=False)
        if place is None and "=" not in body and "==" not in body:
            raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
        found = []
        for residual in self._residuals(body, text):
            if residual.free_symbols & set(self.scope.aggregates):
                self.integrals.append(self._integral(label, text, residual, place or self.problem.interior))
            elif place is None:
                raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
            else:
                found.append(self._relation(label, text, residual, place))
        return found

    def _periodic(self, label: str, text: str, name: str) -> list[Relation]:
        problem = self.problem
        names = [n for k, n in enumerate(problem.coordinates) if k not in self.symbols.parameters]
        if name not in names:
            raise unknown("coordinate", name, names)
        axis, region = names.index(name), problem.region
        start = float(problem.domain.lo[axis])
        place = Inside(region, {axis: start}) if axis == problem.time else Wall(region, plane=(axis, start))
        if not place.share:
            raise InputError(f"the region does not reach the ends of {name}, so it cannot be periodic.")
        slots = [
            (u, (axis,) * k)
            for u in range(len(problem.unknowns))
            for k in range(max(1, problem.order(axis, u)))
        ]
        return [Relation(label, text, self.symbols.jet(slot), self.symbols, place, axis) for slot in slots]

    def _aggregates(self, expression: Expr, place: Inside) -> dict[sympy.Symbol, Aggregate]:
        """Those in the expression. Each must leave one number."""
        names, found = self.symbols.coordinate_names, {}
        if isinstance(place, Wall) and place.owner == "rest":
            raise InputError("'rest' is for conditions on values; name the wall.")
        held = {*place.fixed, *([place.plane[0]] if isinstance(place, Wall) and place.plane else [])}
        for symbol, aggregate in self.scope.aggregates.items():
            if symbol in expression.free_symbols:
                free = set(range(len(names))) - held
                if left := sorted(
                    free - set(aggregate.axes) if aggregate.axes else free & set(self.symbols.parameters)
                ):
                    raise InputError(
                        f"this {aggregate.kind} is still a function of {names[left[0]]}, "
                        "which is not supported; "
                        f"fix that with a place, such as: "
                        f"at {names[left[0]]} = {self.problem.domain.hi[left[0]]:g}."
                    )
                integrand = self.jumps.plain(aggregate.integrand)
                if integrand.free_symbols & set(self.symbols.normals.values()) and not isinstance(
                    place, Wall
                ):
                    raise InputError("a normal derivative has a meaning only on a side of the boundary.")
                checks.require_covered(integrand, self.problem, place)
                found[symbol] = aggregate._replace(integrand=integrand)
        return found

    def _integral(self, label: str, text: str, residual: Expr, place: Inside) -> Relation:
        """As one integrand, whose mean over the place is zero."""
        aggregates, time = self._aggregates(residual, place), self.problem.time
        rest = residual.xreplace(dict.fromkeys(aggregates, sympy.S.Zero))
        factors = {symbol: residual.diff(symbol) for symbol in aggregates}
        linear = all(e.free_symbols <= set(self.problem.guesses) for e in (rest, *factors.values()))
        if not linear or any(a.kind not in ("integral", "mean") for a in aggregates.values()):
            raise InputError(
                "such a condition must be a sum of integrals or means and numbers, as in integral(u^2) = 1."
            )
        if (
            time is not None
            and time not in place.fixed
            and self.problem.space
            and not any(a.axes for a in aggregates.values())
        ):
            raise InputError(
                "an integral condition at every time is not supported; give a value at a point instead."
            )
        terms = (
            factors[s] * a.integrand * (MEASURE if a.kind == "integral" else 1) for s, a in aggregates.items()
        )
        if not self.symbols.slots_in(total := rest + sympy.Add(*terms)):
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(self.symbols.names)}).")
        return self._relation(label, text, total, place)

    def _quantity(self, name: str, text: Any) -> Iterator[Quantity]:
        body, place = self._placed(text, anywhere=True)
        place, whole = place or self.problem.interior, self.jumps.plain(parse(body, self.scope))
        named = (
            zip((f"{name}.real", f"{name}.imag"), parts(whole), strict=True)
            if whole.has(J)
            else [(name, whole)]
        )
        for title, expression in named:
            aggregates = self._aggregates(expression, place)
            pointwise = expression.free_symbols - set(aggregates) - set(self.problem.guesses)
            if pointwise and (place.dimension or (isinstance(place, Wall) and place.plane is None)):
                raise InputError(
                    "this is not one number. Name a point, as in u at x = 0, y = 1; "
                    "or take an integral, a mean, a maximum or a minimum."
                )
            if pointwise & set(self.symbols.normals.values()) and not isinstance(place, Wall):
                raise InputError(
                    "a normal has no one direction at a point; write the derivative along an axis."
                )
            yield Quantity(title, expression, aggregates, place)


def _words(text: Any) -> list[str]:
    if not isinstance(text, str):
        hint = " A ':' has no place in it." if isinstance(text, Mapping) else ""
        raise InputError(f"expected text such as u_xx = 0, not {text!r:.60}.{hint}")
    return tokens(text)


def _completed(condition: Relation, conditions: list[Relation]) -> Relation:
    """`rest` leaves out what others name; if that is all, what others name for its unknowns."""
    place = condition.place
    if not isinstance(place, Wall) or place.owner != "rest":
        return condition
    own = {u for u, _ in condition.slots}
    for others in (conditions, [c for c in conditions if own & {u for u, _ in c.slots}]):
        rest = replace(
            place, owner=None, without=tuple(wall for other in others for wall in _named_walls(other))
        )
        if rest.share:
            return replace(condition, place=rest)
    raise InputError(f"{condition.label}: 'rest' is empty; other conditions name the whole boundary.")


def _named_walls(condition: Relation) -> list[Wall]:
    place = condition.place
    if not isinstance(place, Wall) or place.owner == "rest" or place.fixed:
        return []
    if (axis := condition.periodic) is None:
        return [place]
    return [place, replace(place, plane=(axis, float(place.region.domain.hi[axis])))]


def _linear_in_the_eigenvalue(problem: Problem) -> Problem:
    """One that appears only as its square, as a frequency does, is solved for as that square."""
    eigenvalue = problem.eigenvalue
    assert eigenvalue is not None
    symbol, square = eigenvalue.symbol, sympy.Symbol(f"{eigenvalue.name}²")
    if not any(relation.residual.has(symbol) for relation in problem.relations):
        raise InputError(f"eigenvalue: no equation or condition uses {symbol}.")
    if problem.integrals:
        raise InputError(
            f"{problem.integrals[0].label}: modes are normalised already; remove this condition."
        )
    if any(relation.residual.diff(symbol).has(symbol) for relation in problem.relations):
        equations, conditions = (
            tuple(replace(r, residual=r.residual.subs(symbol**2, square)) for r in relations)
            for relations in (problem.equations, problem.conditions)
        )
        near = None if eigenvalue.near is None else eigenvalue.near**2
        eigenvalue = replace(eigenvalue, symbol=square, near=near, squared=True)
        problem = replace(problem, equations=equations, conditions=conditions, eigenvalue=eigenvalue)
    for relation in problem.relations:
        residual = relation.residual
        if residual.diff(eigenvalue.symbol).has(eigenvalue.symbol) or (
            eigenvalue.squared and residual.has(symbol)
        ):
            raise InputError(
                f"{relation.label}: only problems that are linear in {symbol}, "
                "or in its square, are supported."
            )
        if (
            not relation.linear
            or sympy.expand(residual.xreplace(dict.fromkeys(relation.variables, sympy.S.Zero))) != 0
        ):
            raise InputError(
                f"{relation.label}: with an eigenvalue, every term must be linear in the unknowns, "
                "with no source."
            )
    return problem
