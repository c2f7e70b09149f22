"""Integrate an equation by parts, for the check against the file.

This does again what `balance.py` does for the solvers, on purpose and more simply: it must not share their
mistakes. It moves a derivative only where that is surely right, and reads the rest point by point.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError
from bumpcli.problems.expressions.symbols import Slot, Switch
from bumpcli.problems.statements import Statements
from bumpcli.problems.tables.functions import Tabulated


class Divergence(NamedTuple):
    """div F + S = 0, with no jump in F."""

    source: Expr
    fluxes: dict[int, Expr]  # by axis


class Moved(NamedTuple):
    symbol: Symbol  # a marker, or a derivative that is written out
    inners: list[tuple[int, Expr]]  # what it is the divergence of: axes, and components


class ByParts:
    def __init__(self, statements: Statements, jumping: Collection[int], seam: int | None = None) -> None:
        """`jumping` are the unknowns that may jump by a law. With `seam`, only that axis's ends matter."""
        self.derivatives, self.jumping, self.seam = statements.derivatives, jumping, seam
        self.symbols = self.derivatives.symbols
        self.orders: dict[int, int] = {}  # each unknown's highest, in space
        for equation in statements.equations:
            for u, axes in self.symbols.slots_in(self.derivatives.plain(equation.residual)):
                self.orders[u] = max(self.orders.get(u, 0), len(self._in_space(axes)))

    def _in_space(self, axes: tuple[int, ...]) -> list[int]:
        return [axis for axis in axes if axis in self.symbols.normals]

    def _may_jump(self, expression: Expr, axis: int) -> bool:
        expression, along = self.derivatives.plain(expression), self.symbols.coordinates[axis]
        steps = [
            *expression.atoms(Switch),
            *(t for t in expression.atoms(Tabulated) if t.table.kind == "nearest"),
        ]
        if any(node.has(along, *self.symbols.given) or self.symbols.slots_in(node) for node in steps):
            return True
        if axis == self.seam and self.derivatives.differs_at_the_ends(expression, axis):
            return True
        fields = (slot for slot in self.symbols.slots_in(expression) if slot[0] not in self.symbols.lumped)
        return any(
            self._in_space(axes) or u in self.jumping or self.orders.get(u, 0) < 2 for u, axes in fields
        )

    def _is_nonlinear(self, factor: Expr) -> bool:
        """Whether the factor of a highest derivative holds one itself."""
        slots = self.symbols.slots_in(factor)
        return any(0 < len(self._in_space(axes)) >= self.orders.get(u, 0) for u, axes in slots)

    def _movable(self, expression: Expr, every_order: bool) -> tuple[Expr, list[Moved]]:
        """The expression, with the other derivatives written out; and those that may be of a jump."""
        symbols, found = self.symbols, []
        for marker in self.derivatives.markers(expression):
            axis, inner = self.derivatives[marker][:2]
            if axis in symbols.normals and self._may_jump(inner, axis):
                found.append(Moved(marker, [(axis, inner)]))
        expression = self.derivatives.plain(expression, but=[own.symbol for own in found])
        for u, axes in symbols.slots_in(expression):
            along = self._in_space(axes)
            if along and (len(along) >= self.orders.get(u, 0) or (every_order and u not in self.jumping)):
                lower = [
                    (k, symbols.jet((u, axes[: axes.index(k)] + axes[axes.index(k) + 1 :]))) for k in along
                ]
                found.append(Moved(symbols.jet((u, axes)), [(k, jet / len(along)) for k, jet in lower]))
        return expression, found

    def _jumps_by_a_law(self, slots: Collection[Slot]) -> bool:
        """Whether these are just values, as T is in q = -T_x, which a law lets jump."""
        return any(u in self.jumping for u, _ in slots) and not any(self._in_space(a) for _, a in slots)

    def _divergence(self, expression: Expr, is_zero: bool) -> Divergence | None:
        """If the expression is not zero but only a function, the source is what makes it so."""
        plain, symbols = self.derivatives.plain, self.symbols
        twice = any(plain(own.inner).has(Switch) for own in self.derivatives.nested(expression))
        expression, moved = self._movable(expression, every_order=twice or not is_zero)
        terms = [(plain(expression.diff(own.symbol)), *pair) for own in moved for pair in own.inners]
        terms = [term for term in terms if self.seam in (None, term[1])]
        inner = [slot for _, _, own in terms for slot in symbols.slots_in(plain(own))]
        if not terms or self._jumps_by_a_law(inner):
            return None
        for divisor in dict.fromkeys([sympy.S.One, *(a for a, _, _ in terms if not self._is_nonlinear(a))]):
            if any(self._may_jump(factor / divisor, axis) for factor, axis, _ in terms):
                continue
            rest = plain(expression.xreplace({own.symbol: sympy.S.Zero for own in moved}))
            source, fluxes = rest / divisor if is_zero else sympy.S.Zero, dict[int, Expr]()
            for factor, axis, inner in terms:
                fluxes[axis] = fluxes.get(axis, sympy.S.Zero) + factor / divisor * inner
                known = factor / divisor if is_zero else factor / divisor * plain(inner)
                source -= symbols.derivative(known, axis) * (plain(inner) if is_zero else 1)
            return Divergence(source, fluxes)
        return None

    def of_an_equation(self, residual: Expr) -> Divergence:
        with suppress(InputError):  # a table or an input function may not have the derivative of a factor
            if found := self._divergence(residual, is_zero=True):
                return found
        return Divergence(self.derivatives.plain(residual), {})

    def within(self, outer: Divergence) -> Iterator[Divergence]:
        """A flux is a function, so what it differentiates cannot jump either: a beam's moment, or u."""
        for flux in outer.fluxes.values():
            if any(u in self.jumping for u, _ in self.symbols.slots_in(self.derivatives.plain(flux))):
                continue
            with suppress(InputError):
                if found := self._divergence(flux, is_zero=False):
                    yield found
                    yield from self.within(found)
