"""The names that an expression may use, and how it is differentiated."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions.algebra import FUNCTIONS, bounded, number
from bumpcli.problems.expressions.symbols import MAX_ORDER, Symbols
from bumpcli.problems.expressions.tokens import NAME, plain

RESERVED = {*FUNCTIONS, "pi", "diff", "and", "or", "at", "on"}
LONGEST_NAME = 64
HINTS = {
    **dict.fromkeys(("i", "j", "I"), "Write the imaginary unit as 1j, or name it under constants."),
    "e": "Write exp(1), or exp(x) for e^x.",
}


class Vector(tuple[Expr, ...]):
    """Its components along the spatial coordinates."""


Value: TypeAlias = Expr | Vector


class Aggregate(NamedTuple):
    """An integral, a mean, a maximum or a minimum. A symbol stands for it in the expression."""

    kind: str
    integrand: Expr
    axes: tuple[int, ...]  # those that were named; none means all that the place leaves free


def each(function: Callable[[Expr], Expr], value: Value) -> Value:
    return Vector(map(function, value)) if isinstance(value, Vector) else function(value)


def scalar(value: Value, what: str) -> Expr:
    if isinstance(value, Vector):
        raise InputError(f"{what} cannot be a vector; use dot(a, b) or div(a) to make a number of it.")
    return value


@dataclass
class Scope:
    symbols: Symbols = field(default_factory=lambda: Symbols((), ()))
    values: dict[str, Value] = field(default_factory=dict)
    inputs: set[Expr] = field(default_factory=set)
    shapes: dict[str, Expr] = field(default_factory=dict)  # what inside(name) stands for
    aggregates: dict[Symbol, Aggregate] = field(default_factory=dict)
    # Takes the place of the plain total derivative, where coefficients may jump.
    derivative: Callable[[Expr, int], Expr] | None = None

    def declare(self, name: object, value: Value) -> None:
        name = checked_name(name)
        stem, _, suffix = name.rpartition("_")
        if name in self.values:
            raise InputError(f"the name '{name}' is already in use.")
        if stem in self.symbols.names and self.symbols.spelt(suffix) is not None:
            raise InputError(f"'{name}' reads as a derivative of {stem}; choose another name.")
        self.values[name] = value

    def lookup(self, name: str) -> Value:
        if name == "pi":
            return number(math.pi)
        if name in self.values:
            return self.values[name]
        if name == "n" and self.symbols.normals:
            return Vector(self.symbols.normals.values())
        if name.startswith("Δ") and name[1:] in self.values:
            return self.laplacian(self.values[name[1:]])
        stem, _, suffix = name.rpartition("_")
        if (
            stem not in self.values
            or getattr(self.values[stem], "is_Number", False)
            or not suffix[:1].isalpha()
        ):
            raise InputError(f"{unknown('name', name, self.values)} {HINTS.get(name, '')}".strip())
        return self.differentiate(self.values[stem], self.symbols.spelt(suffix) or suffix, name)

    def differentiate(self, value: Value, names: Iterable[str], written: str) -> Value:
        for count, name in enumerate(names):
            if count == 2 * MAX_ORDER:
                raise InputError(f"'{written}' is of too high an order.")
            value = each(lambda part, name=name: self._along(part, name, written), value)  # type: ignore[misc]
        return value

    def _along(self, expression: Expr, name: str, written: str) -> Expr:
        names = self.symbols.coordinate_names
        if name == "n" and self.symbols.normals:
            return sum(
                n * self._along(expression, names[k], written) for k, n in self.symbols.normals.items()
            )
        if name not in names:
            raise InputError(f"'{written}' needs a coordinate {name}; the domain has {', '.join(names)}.")
        expression = sympy.S(expression)
        if expression.free_symbols & self.inputs:
            raise InputError("an input function cannot be differentiated; declare its derivative.")
        if expression.free_symbols & set(self.aggregates):
            raise InputError("an integral cannot be differentiated; put the derivative inside it.")
        return bounded((self.derivative or self.symbols.derivative)(expression, names.index(name)))

    def _space(self, written: str) -> list[str]:
        if not self.symbols.normals:
            raise InputError(f"{written} needs a spatial coordinate, and the domain has none.")
        return [self.symbols.coordinate_names[k] for k in self.symbols.normals]

    def gradient(self, value: Value) -> Vector:
        value = scalar(value, "the argument of grad")
        return Vector(self._along(value, name, "grad") for name in self._space("grad"))

    def divergence(self, value: Value) -> Expr:
        names = self._space("div")
        if not isinstance(value, Vector) or len(value) != len(names):
            raise InputError(
                f"div takes a vector with a component for each of {', '.join(names)}, such as k*grad(u)."
            )
        return sympy.Add(*(self._along(part, name, "div") for part, name in zip(value, names, strict=True)))

    def laplacian(self, value: Value) -> Value:
        self._space("laplacian")
        return each(lambda part: self.divergence(self.gradient(part)), value)


def checked_name(name: object) -> str:
    text = plain(str(name))
    if not NAME.fullmatch(text) or len(text) > LONGEST_NAME:
        raise InputError(f"'{name}' is not a name; use a letter, then letters, digits or _.")
    if text in RESERVED:
        raise InputError(f"'{name}' has a built-in meaning; choose another name.")
    return text
