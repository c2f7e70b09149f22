"""Read a problem's equations, conditions and quantities, once its names have been declared."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr

from bumpcli.errors import InputError, located, unknown
from bumpcli.problems.axis import held_on_the_axis, odd_unknowns
from bumpcli.problems.eigenvalues import linear_in_the_eigenvalue
from bumpcli.problems.expressions.algebra import below, bounded
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.notation import Words, split, without_arguments
from bumpcli.problems.expressions.parser import parse, parse_value
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.expressions.tensors import added, components, each
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.reader import PlaceReader, position
from bumpcli.problems.lumps import Lumps
from bumpcli.problems.materials import Jumps, Law, Materials
from bumpcli.problems.problem import MEASURE, Problem, Quantity, Relation
from bumpcli.problems.quantities import NO_NORMAL, QuantityReader


class RelationReader:
    def __init__(self, problem: Problem, scope: Scope, jumps: Jumps) -> None:
        """`problem` has no relations yet."""
        self.problem, self.scope, self.jumps, self.symbols = problem, scope, jumps, problem.symbols
        self.fluxes: list[Expr] = []
        self.integrals: list[Relation] = []
        self.moved: list[Relation] = []  # equations that are met at one end
        self.lumps, self.numbers = Lumps(problem), QuantityReader(problem, scope, jumps)

    def read(self, equations: list[Any], conditions: list[Any], quantities: Mapping[str, Any]) -> Problem:
        found: list[Relation] = []
        for k, text in enumerate(equations):
            with located(label := f"equations[{k}]"):
                found += self._equation(label, text)
        self.problem, given = replace(self.problem, equations=tuple(found)), []
        for k, text in enumerate(conditions):
            with located(label := f"conditions[{k}]"):
                given += self._condition(label, text)
        found += [
            c for c in given if c.interior and not c.place.bounds and c.periodic is None
        ] + self.lumps.equations
        walls = [c for c in given if c not in found]
        with located("equations"):
            materials = Materials.of(self.jumps, [e.residual for e in found], self.fluxes)
        problem = replace(
            self.problem,
            equations=tuple(found),
            conditions=(
                *(_completed(condition, walls) for condition in walls),
                *self.moved,
                *self.lumps.conditions,
            ),
            integrals=tuple(self.integrals),
            materials=materials,
        )
        odd, reported = odd_unknowns(problem), list[Quantity]()
        for name, text in quantities.items():
            with located(f"quantities.{name}"):
                name = checked_name(name) if name not in ("max", "min") else name
                body, place = self._placed(text, anywhere=True)
                reported += self.numbers.read(name, parse(body, self.scope), place or problem.interior, odd)
        problem = replace(
            problem,
            conditions=(*problem.conditions, *held_on_the_axis(problem, odd)),
            quantities=tuple(reported),
        )
        return linear_in_the_eigenvalue(problem) if problem.eigenvalue else problem

    def _residuals(self, words: list[str], text: str) -> list[Expr]:
        """left − right, as real scalars."""
        sides = split(words, "=")
        if len(sides) != 2:
            hint = " '==' is for tests inside where(...)." if "==" in words else ""
            raise InputError(f"write it as left = right, with one '=' and matching brackets.{hint}")
        left, right = (parse_value(side, self.scope) for side in sides)
        whole = added([left, each(lambda part: -part, right)])
        scalars = [bounded(part) for part in components(whole)]
        found = [
            part for c in scalars for part in (parts(c) if c.has(J) else [c]) if self.jumps.plain(part) != 0
        ]
        aggregates = set(self.scope.aggregates)
        if not found or not all(
            self.symbols.slots_in(self.jumps.plain(part)) or part.free_symbols & aggregates for part in found
        ):
            for component in scalars:  # they may have vanished with the derivative of a jump
                self.jumps.fluxes(component)
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(self.symbols.names)}).")
        return found

    def _relation(self, label: str, text: str, residual: Expr, place: Inside) -> Relation:
        residual = self.jumps.plain(residual)
        if residual.free_symbols & set(self.symbols.normals.values()) and not isinstance(place, Wall):
            raise InputError(NO_NORMAL)
        fitted = tuple(s for s in self.problem.guesses if s in residual.free_symbols)
        return Relation(label, text, residual, self.symbols, place, fitted=fitted)

    def _equation(self, label: str, text: Any) -> Iterator[Relation]:
        words, place = without_arguments(_words(text), self.scope)
        if any(set(part[2:]) & set(self.symbols.coordinate_names) for part in split(place, ",")):
            raise InputError("an unknown at a shifted place or an earlier time is not supported.")
        if place or len(split(words, "at", "on")) > 1:
            raise InputError("an equation holds everywhere; move this to conditions.")
        for residual in self._residuals(words, text):
            if isinstance(end := self.lumps.place_for(self.jumps.plain(residual)), Wall):
                self.moved.append(self._relation(label, text, self._with_fields(residual, end), end))
                continue
            residual = self._with_fields(residual, self.problem.interior)
            if (ends := self.scope.chart.ends) is not None:  # so that it stays finite when the length is 0
                slots = self.symbols.slots_in(self.jumps.plain(residual))
                residual *= (ends[1] - ends[0]) ** max(axes.count(self.problem.space[0]) for _, axes in slots)
            self.fluxes += self.jumps.fluxes(residual)
            yield replace(
                self._relation(label, text, residual, self.problem.interior),
                written=self.jumps.written(residual),
            )

    def _with_fields(self, residual: Expr, place: Inside) -> Expr:
        own = {s: a for s, a in self.scope.aggregates.items() if s in residual.free_symbols}
        plain = {s: a._replace(integrand=self.jumps.plain(a.integrand)) for s, a in own.items()}
        return residual.xreplace({s: self.lumps.field(a, place) for s, a in plain.items()})

    def _is_one_number(self, residual: Expr, place: Inside) -> bool:
        """Whether a condition on integrals is met once, and not at each point or time."""
        time, own = (
            self.problem.time,
            [a for s, a in self.scope.aggregates.items() if s in residual.free_symbols],
        )
        timeless = (
            time is None or time in place.fixed or not self.problem.space or any(time in a.axes for a in own)
        )
        return timeless and not self.symbols.slots_in(self.jumps.plain(residual))

    def _law(self, text: str) -> None:
        """With the flux F continuous, F = h·jump(u) says that h·u ± F/2 is: + inside, and − outside."""
        body, *places = split(_words(text), "at", "on")
        words, names = places[0] if len(places) == 1 else Words(), self.symbols.coordinate_names
        if self.scope.chart.ends:
            raise InputError("an unknown that jumps cannot be combined with an end that moves.")
        if len(words) == 1 and words[0] in self.scope.shapes:
            where = inside = self.scope.shapes[words[0]]
        elif words[1:2] == ["="] and words[0] in [names[k] for k in self.problem.space]:
            axis, box = names.index(words[0]), self.problem.domain
            where = axis, at = axis, float(f"{position(Words(words[2:]), axis, self.scope):.13g}")
            if not box.lo[axis] < at < box.hi[axis]:
                raise InputError("an unknown can jump only inside the domain, not at its end.")
            inside = below(self.symbols.coordinates[axis], sympy.Float(at, 17))
        else:
            raise InputError("a jump needs an inner plane or a shape's outline: at x = 0.5, or on fibre.")
        for residual in map(self.jumps.plain, self._residuals(body, text)):
            own = {s: a for s, a in self.scope.aggregates.items() if s in residual.free_symbols}
            slots = {slot for a in own.values() for slot in self.symbols.slots_in(a.integrand)}
            factors = {s: residual.diff(s) for s in own}
            if not slots or any(axes for _, axes in slots) or any(a.kind != "jump" for a in own.values()):
                raise InputError(
                    "jump takes the values of unknowns, as in k*dT/dn = h*jump(T); the flux does not jump."
                )
            if any(self.symbols.slots_in(factor) or factor.has(*own) for factor in factors.values()):
                raise InputError(
                    "a law must be linear in its jumps, with known factors; jump(T^4) is allowed."
                )
            rest = residual.xreplace(dict.fromkeys(own, sympy.S.Zero))
            continuous = sum(factors[s] * a.integrand for s, a in own.items()) + (1 - 2 * inside) * rest / 2
            inward = {n: -n for n in self.symbols.normals.values()}  # as the solver's normal points
            self.jumps.laws.setdefault(where, []).append(
                Law(continuous.xreplace(inward), frozenset(u for u, _ in slots))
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
        if "jump" in words and "jump" not in self.scope.values and "jump" not in self.scope.shapes:
            self._law(text)
            return []
        body, place = self._placed(text, anywhere=False)
        if place is None and "=" not in body and "==" not in body:
            raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
        found = []
        for residual in self._residuals(body, text):
            if residual.free_symbols & set(self.scope.aggregates):
                if self._is_one_number(residual, own := place or self.problem.interior):
                    self.integrals.append(self._integral(label, text, residual, own))
                else:
                    found.append(self._relation(label, text, self._with_fields(residual, own), own))
            elif place is None:
                raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
            else:
                found.append(self._bounded(self._relation(label, text, residual, place)))
        return found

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

    def _periodic(self, label: str, text: str, name: str) -> list[Relation]:
        problem = self.problem
        names = [n for k, n in enumerate(problem.coordinates) if k not in self.symbols.parameters]
        if name not in names:
            raise unknown("coordinate", name, names)
        axis, region = names.index(name), problem.region
        start = float(problem.domain.lo[axis])
        place = Inside(region, {axis: start}) if axis == problem.time else Wall(region, plane=(axis, start))
        if axis in self.scope.chart.stretches or self.scope.chart.ends:
            raise InputError(
                "periodic cannot be combined with an end that moves, or be along an unbounded axis."
            )
        if not place.share:
            raise InputError(f"the region does not reach the ends of {name}, so it cannot be periodic.")
        slots = [
            (u, (axis,) * k)
            for u in range(len(problem.unknowns))
            for k in range(max(1, problem.order(axis, u)))
        ]
        return [Relation(label, text, self.symbols.jet(slot), self.symbols, place, axis) for slot in slots]

    def _integral(self, label: str, text: str, residual: Expr, place: Inside) -> Relation:
        """As one integrand, whose mean over the place is zero."""
        aggregates = self.numbers.aggregates(residual, place)
        rest = residual.xreplace(dict.fromkeys(aggregates, sympy.S.Zero))
        factors = {symbol: residual.diff(symbol) for symbol in aggregates}
        linear = all(e.free_symbols <= set(self.problem.guesses) for e in (rest, *factors.values()))
        if not linear or any(a.kind not in ("integral", "mean") for a in aggregates.values()):
            raise InputError(
                "such a condition must be a sum of integrals or means and numbers, as in integral(u^2) = 1."
            )
        kinds, measure = (
            {a.kind for a in aggregates.values()},
            self.numbers.measure(min(aggregates.values(), key=str), place),
        )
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
        return self._relation(label, text, total, place)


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
