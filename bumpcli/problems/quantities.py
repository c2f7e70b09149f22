"""Read the numbers that a problem asks for, and the integrals and means in them."""

from collections.abc import Iterator
from contextlib import suppress

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems import checks
from bumpcli.problems.derivatives import Derivatives
from bumpcli.problems.expressions.algebra import below, choose, number
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.scope import Aggregate, Scope
from bumpcli.problems.problem import Problem, Quantity

CORE = 1e-4  # of the radius: within it, a smooth field is its limit on the axis, but for the square of this
NO_NORMAL = "a normal derivative has a meaning only on a side of the boundary."


class QuantityReader:
    def __init__(self, problem: Problem, scope: Scope, derivatives: Derivatives) -> None:
        self.problem, self.scope, self.symbols = problem, scope, problem.symbols
        self.plain = derivatives.plain
        self.earlier: set[Symbol] = set()

    def aggregates(self, expression: Expr, place: Inside) -> dict[Symbol, Aggregate]:
        """Those in the expression. Each must leave one number."""
        names, found = self.symbols.coordinate_names, {}
        if isinstance(place, Wall) and place.owner == "rest":
            raise InputError("a condition on an integral cannot stand on 'rest'; name the wall.")
        free = set(range(len(names))) - set(place.held)
        for symbol, aggregate in self.scope.aggregates.items():
            if symbol not in expression.free_symbols:
                continue
            if aggregate.kind == "jump":
                raise InputError(
                    "jump(...) belongs in a condition at an inner plane or on a shape's outline."
                )
            if left := sorted(
                free - set(aggregate.axes) if aggregate.axes else free & set(self.symbols.parameters)
            ):
                raise InputError(
                    f"this {aggregate.kind} is still a function of {names[left[0]]}, which is not supported; "
                    f"fix that with a place, such as: "
                    f"at {names[left[0]]} = {self.problem.domain.hi[left[0]]:g}."
                )
            if aggregate.kind == "mean" and free & set(self.scope.chart.stretches) and _far(place):
                raise InputError("there is no mean over an unbounded place; take an integral.")
            integrand = self.plain(aggregate.integrand)
            if integrand.free_symbols & set(self.symbols.normals.values()) and not isinstance(place, Wall):
                raise InputError(NO_NORMAL)
            checks.require_covered(integrand, self.problem, place)
            found[symbol] = aggregate._replace(integrand=integrand)
        return found

    def measure(self, aggregate: Aggregate, place: Inside) -> Expr:
        """The true length, area or volume per unit of the solver's. Along time alone, a body has no turn."""
        chart, free = self.scope.chart, sorted(set(range(self.problem.dim)) - set(place.held))
        if aggregate.axes and not set(aggregate.axes) & set(self.problem.space):
            return sympy.Mul(*map(chart.slope, aggregate.axes))
        if aggregate.kind == "mean" and chart.radial in place.held:
            return sympy.Mul(*map(chart.slope, free))
        return chart.measure(free, wall=isinstance(place, Wall) and not place.plane)

    def _weighted(self, expression: Expr, place: Inside) -> tuple[Expr, dict[Symbol, Aggregate]]:
        """A true mean is the ratio of two of the solver's."""
        found = self.aggregates(expression, place)
        for symbol, own in list(found.items()):
            if own.kind in ("integral", "mean") and (measure := self.measure(own, place)) != 1:
                found[symbol] = own._replace(integrand=own.integrand * measure)
                if own.kind == "mean":
                    found[size := Symbol(f"{symbol} of 1")] = own._replace(integrand=measure)
                    expression = expression.xreplace({symbol: symbol / size})
        return expression, found

    def _pinned(self, whole: Expr, place: Inside) -> tuple[Inside, bool]:
        """What involves only unknowns of time alone is the same all over space, and is read at one point."""
        own = [a for s, a in self.scope.aggregates.items() if s in whole.free_symbols]
        used = whole.free_symbols.union(*(self.plain(a.integrand).free_symbols for a in own))
        slots, space = [self.symbols.slots[s] for s in used if s in self.symbols.slots], self.problem.space
        spatial = used & {self.symbols.coordinates[k] for k in space} or any(
            set(a.axes) & set(space) for a in own
        )
        if (
            not slots
            or spatial
            or {u for u, _ in slots} - self.symbols.lumped
            or set(place.held) & set(space)
        ):
            return place, False
        point = self.problem.pilot(self.problem.interior, 1)[0][:, 0]
        return Inside(
            place.region, {**place.fixed, **{k: float(point[k]) for k in space}}, bounds=place.bounds
        ), True

    def _on_the_axis(self, expression: Expr, odd: set[int]) -> Expr:
        """By l'Hôpital's rule, what is odd in r is r times its slope, and can be divided by r."""
        r, jet = self.problem.region.radial or 0, self.symbols.jet
        radius, slots = self.scope.chart.position(r), self.symbols.slots_in(expression)
        if not any(power.base == radius and power.exp.is_negative for power in expression.atoms(sympy.Pow)):
            return expression
        limits = {jet((u, a)): radius * jet((u, (*a, r))) for u, a in slots if (a.count(r) + (u in odd)) % 2}
        return expression.xreplace(limits).xreplace(
            {radius: sympy.Float(1e-30 * self.problem.domain.size[r])}
        )

    def _up_to_the_axis(self, aggregate: Aggregate, odd: set[int]) -> Aggregate:
        """The search for an extreme goes right up to the axis, where u/r would magnify any error in u."""
        r, integrand = self.problem.region.radial, aggregate.integrand
        if r is None or aggregate.kind not in ("maximum", "minimum"):
            return aggregate
        if (limit := self._on_the_axis(integrand, odd)) == integrand:
            return aggregate
        near = below(self.symbols.coordinates[r], number(CORE * self.problem.domain.size[r]))
        return aggregate._replace(integrand=choose(near, limit, integrand))

    def read(self, name: str, whole: Expr, place: Inside, odd: set[int]) -> Iterator[Quantity]:
        """`odd` are the unknowns that are zero on the axis of a round body."""
        place, pinned = self._pinned(whole := self.plain(whole), place)
        for symbol in whole.free_symbols & set(self.scope.aggregates) if pinned else ():
            self.scope.aggregates[symbol] = self.scope.aggregates[symbol]._replace(
                axes=(self.problem.time or 0,)
            )
        titles = [f"{name}.real", f"{name}.imag"] if whole.has(J) else [name]
        for title, part in zip(titles, parts(whole), strict=False):
            expression, aggregates = self._weighted(part, place)
            if (self.problem.region.radial, 0.0) in (*place.fixed.items(), getattr(place, "plane", None)):
                expression = self._on_the_axis(expression, odd)
                aggregates = {
                    s: a._replace(integrand=self._on_the_axis(a.integrand, odd))
                    for s, a in aggregates.items()
                }
            aggregates = {s: self._up_to_the_axis(a, odd) for s, a in aggregates.items()}
            pointwise = expression.free_symbols - set(aggregates) - set(self.problem.guesses) - self.earlier
            if pointwise and (place.dimension or (isinstance(place, Wall) and place.plane is None)):
                raise InputError(
                    "this is not one number. Name a point, as in u at x = 0, y = 1; "
                    "or take an integral, a mean, a maximum or a minimum."
                )
            if pointwise & set(self.symbols.normals.values()) and not isinstance(place, Wall):
                raise InputError(
                    "a normal has no one direction at a point; write the derivative along an axis."
                )
            if any(own.integrand.free_symbols & self.earlier for own in aggregates.values()):
                raise InputError("an earlier quantity cannot stand inside an integral; take it outside.")
            yield Quantity(title, expression, aggregates, place)
        self._declare(name, [Quantity.symbol_of(title) for title in titles])

    def _declare(self, name: str, symbols: list[Symbol]) -> None:
        """Later ones may use it, unless its name has a meaning already."""
        try:
            self.scope.lookup(name)
        except InputError:
            with suppress(InputError):
                self.scope.declare(name, symbols[0] + J * sum(symbols[1:]))
                self.earlier |= set(symbols)


def _far(place: Inside) -> bool:
    """Whether it may reach to infinity."""
    return not place.bounds and not (isinstance(place, Wall) and place.owner not in (None, "box"))
