"""Derivatives of expressions, kept as they were written.

`diff(k*u_x, x)` says more than its expansion does: where k jumps, it says that k*u_x does not. So a symbol,
its *marker*, stands for each such derivative until someone asks for the `plain` expansion.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.places import lattice
from bumpcli.geometry.regions import HAIR, Region
from bumpcli.problems import stand_ins
from bumpcli.problems.expressions.algebra import bounded
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.intervals import roots, switching
from bumpcli.problems.expressions.symbols import Formula, Switch, Symbols, Within

LINES, STEPS, BISECTIONS = 48, 257, 44  # of the search for a jump that is at no plane and no outline
FOUND_JUMP = 1e-4  # of an expression's size: what that search takes for a jump
SAME_VALUE = 1e-7  # of its size: two sides that differ by less are continuous
BESIDE = 1e-11  # of the domain's size: where the two sides of a plane are read
PILOT = 2_048

Plane = tuple[int, float]  # an axis, and a value of it


class Derivative(NamedTuple):
    axis: int
    inner: Expr  # what is differentiated; it may hold markers itself
    value: Expr  # the expansion, piece by piece
    planes: tuple[Plane, ...] = ()  # where the inner expression jumps
    outlined: bool = False  # whether it may jump at a shape's outline
    at_the_ends: bool = False  # whether it differs between the periodic ends of its axis

    @property
    def jumps_inside(self) -> bool:
        return bool(self.planes) or self.outlined

    @property
    def jumps(self) -> bool:
        """Whether a known function makes the inner expression jump, however smooth the unknowns are."""
        return self.jumps_inside or self.at_the_ends


class Derivatives(dict[Symbol, Derivative]):
    """By their markers."""

    def __init__(
        self, symbols: Symbols, region: Region, periodic: Collection[int], moving: bool = False
    ) -> None:
        self.moving = moving  # whether an end does
        self.symbols = symbols
        self.region = region
        self.periodic = sorted(set(periodic) & set(symbols.normals))
        self._taken: dict[tuple[Expr, int], Expr] = {}

    def markers(self, expression: Expr) -> list[Symbol]:
        """In the order in which they were written."""
        present = expression.free_symbols
        return [marker for marker in self if marker in present]

    def within(self, expression: Expr) -> Iterator[Derivative]:
        """Those in the expression, at any depth."""
        for marker in self.markers(expression):
            yield self[marker]
            yield from self.within(self[marker].inner)

    def plain(self, expression: Expr, but: Collection[Symbol] = ()) -> Expr:
        expansions = {marker: self[marker].value for marker in self.markers(expression) if marker not in but}
        return expression.xreplace(expansions) if expansions else expression

    def is_gauged(self, residual: Expr) -> bool:
        """Whether an unknown is differentiated twice together with a smooth factor that is not periodic, as
        in Bloch's exp(ikx)·u. The unknown is then periodic, and the flux is not."""
        for own in self.nested(residual):
            slots = self.symbols.slots_in(self.plain(own.inner))
            if (
                own.at_the_ends
                and not self.plain(own.inner).has(Switch)
                and not any(axes for _, axes in slots)
            ):
                return True
        return False

    def nested(self, expression: Expr) -> Iterator[Derivative]:
        """Those that stand inside another."""
        for marker in self.markers(expression):
            yield from self.within(self[marker].inner)

    def take(self, expression: Expr, axis: int) -> Expr:
        if (expression, axis) not in self._taken:
            self._taken[expression, axis] = self._new(expression, axis)
        return self._taken[expression, axis]

    def _new(self, expression: Expr, axis: int) -> Expr:
        if expression.has(J):
            real, imaginary = parts(expression)
            return self.take(real, axis) + J * self.take(imaginary, axis)
        plain = self.plain(expression)
        if plain.is_Symbol or not (plain.has(Switch) or self.symbols.slots_in(plain)):
            return self.symbols.derivative(plain, axis)
        planes = self._planes(plain, axis) if plain.has(Switch) else ()
        if axis not in self.symbols.normals and (commuted := self._commuted(expression, axis)) is not None:
            return commuted
        if (ramp := self._ramp(expression, axis)) != 0:
            return self.take(sympy.expand_mul(expression) - ramp, axis) + self.symbols.derivative(ramp, axis)
        found = Derivative(
            axis,
            expression,
            bounded(self.symbols.derivative(plain, axis)),
            planes,
            outlined=any(self.symbols.coordinates[axis] in node.args for node in plain.atoms(Within)),
            at_the_ends=self.differs_at_the_ends(plain, axis),
        )
        self[marker := Symbol(f"derivative[{len(self)}]")] = found
        return marker

    def _commuted(self, expression: Expr, axis: int) -> Expr | None:
        """A derivative in time goes inside those in space, so that a flux stays in sight."""
        spatial = [m for m in self.markers(expression) if self[m].axis in self.symbols.normals]
        if not spatial:
            return None
        expression = self.plain(expression, but=spatial)
        inside = [
            expression.diff(m) * self.take(self.take(self[m].inner, axis), self[m].axis) for m in spatial
        ]
        return sympy.Add(self.symbols.derivative(expression, axis), *inside)

    def _ramp(self, expression: Expr, axis: int) -> Expr:
        """Known terms that keep an expression from being periodic, as -G*x does in a pressure p - G*x.
        They go on rising beyond the ends, so they are no jump."""
        if axis not in self.periodic or not expression.has(self.symbols.coordinates[axis]):
            return sympy.S.Zero
        terms = sympy.Add.make_args(sympy.expand_mul(expression))
        known = [t for t in terms if not (t.has(Switch) or self.markers(t) or self.symbols.slots_in(t))]
        ramp = sympy.Add(*known)
        rest = self.plain(sympy.Add(*terms) - ramp)
        smooth_rest = rest.xreplace(dict.fromkeys(rest.atoms(Switch), sympy.S.One))
        is_ramp = self.differs_at_the_ends(ramp, axis) and not self.differs_at_the_ends(smooth_rest, axis)
        return ramp if is_ramp else sympy.S.Zero

    def differs_at_the_ends(self, expression: Expr, axis: int) -> bool:
        if axis not in self.periodic or not expression.has(self.symbols.coordinates[axis]):
            return False
        return self._differs(expression, axis, BESIDE, 1 - BESIDE)

    def _differs(self, expression: Expr, axis: int, first: float, second: float) -> bool:
        """Between two sections across the axis, which are given as shares of the domain."""
        formula, held = Formula(expression), lattice(len(self.region.domain.lo), PILOT)
        sides = []
        for share in (first, second):
            unit = held.copy()
            unit[axis] = share
            sides.append(self._value(formula, unit, held))
        return bool(stand_ins.differ(sides[0], sides[1], self._value(formula, held), SAME_VALUE).any())

    def _value(self, formula: Formula, unit: Array, held: Array | None = None) -> Array:
        return stand_ins.evaluated(formula, self.symbols.coordinates, self.region.domain, unit, held)

    def _planes(self, expression: Expr, axis: int) -> tuple[Plane, ...]:
        """Those across the axis at which the expression jumps. Any other jump is refused."""
        domain, found = self.region.domain, []
        levels = [level for node in expression.atoms(Switch) if (level := switching(node)) is not None]
        along = [level for level in levels if level.free_symbols == {self.symbols.coordinates[axis]}]
        for at in sorted({at for level in along for at in roots(level, domain.lo[axis], domain.hi[axis])}):
            share = (at - domain.lo[axis]) / domain.size[axis]
            if HAIR < share < 1 - HAIR and self._differs(expression, axis, share - BESIDE, share + BESIDE):
                found.append(at)
        if found and axis not in self.symbols.normals:
            name = self.symbols.coordinate_names[axis]
            raise InputError(
                f"this differentiates an expression that jumps at {name} = {found[0]:.6g}, "
                f"by {name}; only space may be."
            )
        self._refuse_other_jumps(expression, axis, found)
        return tuple((axis, at) for at in found)

    def _refuse_other_jumps(self, expression: Expr, axis: int, planes: list[float]) -> None:
        """Bisect along lines parallel to the axis: a change that outlasts the bisection is a jump."""
        domain = self.region.domain
        expression = expression.xreplace(dict.fromkeys(expression.atoms(Within), sympy.S.One))
        if not expression.has(Switch):
            return
        formula = Formula(expression)
        left = np.repeat(lattice(len(domain.lo), LINES), STEPS, axis=1)
        right = left.copy()
        left[axis], right[axis] = (np.tile(np.arange(STEPS) + k, LINES) / STEPS for k in (0, 1))
        low, high = self._value(formula, left), self._value(formula, right)
        elsewhere, heights = low, []
        for _ in range(BISECTIONS):
            heights.append(high - low)
            middle = (left + right) / 2
            value = self._value(formula, middle)
            first = np.abs(value - low) > np.abs(high - value)
            left, right = np.where(first, left, middle), np.where(first, middle, right)
            low, high = np.where(first, low, value), np.where(first, value, high)
        x = domain.at(left)
        jumps = stand_ins.differ(low, high, elsewhere, FOUND_JUMP)
        jumps &= stand_ins.is_steady(high - low, heights[2 * BISECTIONS // 3])
        jumps &= (np.abs(left[axis] - 0.5) < 0.499999) & self.region.contains(x)
        for at in planes:
            jumps &= np.abs(x[axis] - at) > HAIR * domain.size[axis]
        if jumps.any() and self.moving:
            raise InputError("a coefficient that jumps cannot be combined with an end that moves.")
        if jumps.any():
            point = zip(self.symbols.coordinate_names, x[:, jumps.argmax()], strict=True)
            raise InputError(
                "this differentiates a discontinuous expression: "
                f"it jumps at {', '.join(f'{name} = {value:.4g}' for name, value in point)}. "
                "A coefficient may jump only at a plane, as in where(x < 1, a, b), "
                "or at a shape's outline, as in where(inside(core), a, b)."
            )
