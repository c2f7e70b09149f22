"""What the coordinates mean: a round body, an unbounded axis, or an end that moves.

The solver works in a fixed, finite box. Its coordinates keep the user's names, and each of the user's is an
expression in them, so the chain rule is all that the equations need.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.problems.expressions.symbols import Symbols

FARTHEST = 1e15  # in lengths: this stands for infinity, so that formulas have a value there
BODIES = {"cartesian": (0, 1.0), "cylindrical": (1, 2 * math.pi), "spherical": (2, 4 * math.pi)}


class Stretched(sympy.Function):
    """A derivative of a `Stretch`. Each has a subclass."""

    stretch: Stretch
    order: int

    def fdiff(self, argindex: int = 1) -> Expr:
        return self.stretch.function(self.order + 1)(*self.args)


@dataclass(frozen=True)
class Stretch:
    """Leaves a core as it is, and takes the `length` L beyond each open end of it to infinity, by
    d ↦ d + dᵏ L²⁻ᵏ / (L − d). The `power` k = 2 gives Boyd's algebraic map; 4 joins more smoothly."""

    name: str
    core: tuple[float, float]
    open: tuple[bool, bool]
    length: float
    power: int

    @property
    def ends(self) -> tuple[float, float]:
        return self.core[0] - self.length * self.open[0], self.core[1] + self.length * self.open[1]

    def at(self, x: Any, order: int = 0) -> Array:
        found = np.asarray(x if not order else np.full_like(x, order == 1, float), float)
        for sign, edge, open_ in zip((-1, 1), self.core, self.open, strict=True):
            d = np.clip(sign * (x - edge) / self.length, 0, 1 - 1 / FARTHEST)
            series = np.polynomial.Polynomial(np.ones(self.power)).deriv(order)(d)
            beyond = (math.factorial(order) / (1 - d) ** (order + 1) - series) * (sign * self.length) ** (
                1 - order
            )
            found = found + open_ * np.where(x >= edge if sign > 0 else x < edge, beyond, 0)
        return found

    def inverse(self, x: Any) -> Array:
        lo, hi = (np.full(np.shape(x), end) for end in self.ends)
        for _ in range(60):
            below = self.at(middle := (lo + hi) / 2) < x
            lo, hi = np.where(below, middle, lo), np.where(below, hi, middle)
        stretched = (self.open[0] & (x < self.core[0])) | (self.open[1] & (x > self.core[1]))
        return np.where(stretched, np.where(np.isinf(x), np.clip(x, *self.ends), hi), x)

    @cache  # noqa: B019  (SymPy keeps its classes for ever in any case)
    def function(self, order: int) -> Any:
        label = self.name.upper() + "'" * order
        members = {"stretch": self, "order": order, "label": f"{label}({self.name})"}
        members["_imp_"] = staticmethod(lambda x: self.at(x, order))
        return type(f"stretch{zlib.crc32(repr(self).encode())}_{order}", (Stretched,), members)


@dataclass
class Chart:
    symbols: Symbols
    body: str = "cartesian"
    radial: int | None = None  # the axis of r
    stretches: dict[int, Stretch] = field(default_factory=dict)
    # The ends of the one spatial axis, if either moves; it then runs from 0 to 1
    ends: tuple[Expr, Expr] | None = None
    # The span of time, if that axis starts from no length. The solver's time is then the root of the user's.
    rooted: tuple[float, float] | None = None

    @property
    def mapped(self) -> bool:
        return bool(self.stretches or self.ends)

    @property
    def power(self) -> int:
        """Of r, in an element of volume."""
        return BODIES[self.body][0]

    @property
    def hidden(self) -> tuple[str, ...]:
        """The directions along which nothing varies."""
        if self.body == "cylindrical":
            return ("theta", "z")[: 3 - len(self.symbols.normals)]
        return ("theta", "phi")[: self.power]

    def position(self, axis: int) -> Expr:
        own = self.symbols.coordinates[axis]
        if axis in self.stretches:
            return self.stretches[axis].function(0)(own)
        if self.ends and axis in self.symbols.normals:
            return self.ends[0] + own * (self.ends[1] - self.ends[0])
        if self.rooted and axis == self.symbols.time:
            return self.rooted[0] + (own - self.rooted[0]) ** 2 / (self.rooted[1] - self.rooted[0])
        return own

    def inward(self, axis: int, x: Any) -> Any:
        """From the user's value to the solver's, on any axis that does not move."""
        if self.rooted and axis == self.symbols.time:
            start, end = self.rooted
            share = (x - start) / (end - start)
            return start + (end - start) * np.sign(share) * np.sqrt(np.abs(share))
        return self.stretches[axis].inverse(x) if axis in self.stretches else x

    def slope(self, axis: int) -> Expr:
        return self.symbols.derivative(self.position(axis), axis)

    def derivative(self, along: Callable[[Expr, int], Expr], expression: Expr, axis: int) -> Expr:
        """By one of the user's coordinates. `along` differentiates by one of the solver's."""
        found = along(expression, axis)
        if self.ends and axis == self.symbols.time:
            (moving,) = self.symbols.normals
            speed = self.symbols.derivative(self.position(moving), axis) / self.slope(moving)
            found -= speed * along(expression, moving)
        return found / self.slope(axis) if self.mapped else found

    def density(self, axes: Collection[int]) -> Expr:
        """The true measure per unit of the solver's along these axes, but for the whole turn."""
        radius = sympy.S.One if self.radial is None else self.position(self.radial)
        return radius**self.power * sympy.Mul(*map(self.slope, axes))

    def measure(self, axes: Collection[int], wall: bool = False) -> Expr:
        """The same with the turn, for an integral over these axes, or over a wall that lies among them."""
        stretch = sympy.Mul(*map(self.slope, axes))
        if wall and self.mapped:  # Nanson's formula
            stretch *= sympy.sqrt(sum((n / self.slope(k)) ** 2 for k, n in self.symbols.normals.items()))
        return BODIES[self.body][1] * self.density(()) * stretch if self.power else stretch
