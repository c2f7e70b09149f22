"""The names that an expression may use, and how it is differentiated."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions.algebra import FUNCTIONS, bounded, number
from bumpcli.problems.expressions.chart import Chart
from bumpcli.problems.expressions.symbols import MAX_ORDER, Switch, Symbols
from bumpcli.problems.expressions.tensors import Tensor, Value, Vector, each, mismatch, turned
from bumpcli.problems.expressions.tokens import NAME, plain

RESERVED = {*FUNCTIONS, "pi", "diff", "and", "or", "at", "on"}
LONGEST_NAME = 64
HINTS = {
    **dict.fromkeys(("i", "j", "I"), "Write the imaginary unit as 1j, or name it under constants."),
    "inf": "It may only be a bound of the domain, or a place, as in: at x = inf.",
    "e": "Write exp(1), or exp(x) for e^x.",
}


class Aggregate(NamedTuple):
    """An integral, a mean, a maximum, a minimum or a jump. A symbol stands for it in the expression."""

    kind: str
    integrand: Expr
    axes: tuple[int, ...]  # those that were named; none means all that the place leaves free


@dataclass
class Scope:
    symbols: Symbols = field(default_factory=lambda: Symbols((), ()))
    values: dict[str, Value] = field(default_factory=dict)
    shapes: dict[str, Expr] = field(default_factory=dict)  # what inside(name) stands for
    vectors: dict[str, list[str]] = field(default_factory=dict)  # of coordinates: their components
    areas: dict[str, float] = field(default_factory=dict)  # of the named faces of a CAD part
    aggregates: dict[Symbol, Aggregate] = field(default_factory=dict)
    # Takes the place of the plain total derivative, where coefficients may jump.
    derivative: Callable[[Expr, int], Expr] | None = None

    def __post_init__(self) -> None:
        self.chart = Chart(self.symbols)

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
        if name == "identity" and self.symbols.normals:
            return Tensor.of([], [sympy.S.One] * (len(self.symbols.normals) + len(self.chart.hidden)))
        if name.startswith("Δ") and name[1:] in self.values:
            return self.laplacian(self.values[name[1:]])
        stem, _, suffix = name.rpartition("_")
        if stem == "n" and stem not in self.values and suffix in self.symbols.coordinate_names:
            raise InputError(f"unknown name '{name}'. Write a component of the normal as n[{suffix}].")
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
        if any(node.has(*self.symbols.given) for node in expression.atoms(Switch)):
            raise InputError("a jump or a kink that an input function places cannot be differentiated.")
        if expression.free_symbols & set(self.aggregates):
            raise InputError("an integral cannot be differentiated; put the derivative inside it.")
        along = self.derivative or self.symbols.derivative
        return bounded(self.chart.derivative(along, expression, names.index(name)))

    def _space(self, written: str) -> list[str]:
        if not self.symbols.normals:
            raise InputError(f"{written} needs a spatial coordinate, and the domain has none.")
        return [self.symbols.coordinate_names[k] for k in self.symbols.normals]

    def _fitting(self, name: str, value: Value) -> list[str]:
        names = self._space(name)
        if not isinstance(value, tuple) or len(value) != len(names) + len(self.chart.hidden) * isinstance(
            value, Tensor
        ):
            raise mismatch(name, f"a component for each of {', '.join(names)}, as k*grad(u) has", value)
        return names

    @property
    def _radius(self) -> tuple[int, Expr]:
        """Its place among the spatial coordinates, and its value."""
        assert self.chart.radial is not None
        return list(self.symbols.normals).index(self.chart.radial), self.chart.position(self.chart.radial)

    def gradient(self, value: Value) -> Value:
        if isinstance(value, Tensor):
            raise mismatch("grad", "a number or a vector", value)
        if not isinstance(value, Vector):
            return Vector(self._along(value, name, "grad") for name in self._space("grad"))
        self._fitting("grad", value)
        hoops = [value[self._radius[0]] / self._radius[1] * int(name != "z") for name in self.chart.hidden]
        return Tensor.of([self.gradient(part) for part in value], hoops)

    def divergence(self, value: Value) -> Value:
        """Of a tensor, row by row."""
        names, power = self._fitting("div", value), self.chart.power
        k, r = self._radius if power else (-1, sympy.S.One)
        if isinstance(value, Tensor):
            hoops = sum(value[j][j] for j in range(len(names), len(names) + power))
            rows = [self.divergence(Vector(row[: len(names)])) for row in value[: len(names)]]
            return Vector(row - hoops / r * int(j == k) for j, row in enumerate(rows))
        weights = [r ** (power * (j == k)) for j in range(len(names))]
        return sympy.Add(
            *(self._along(w * v, name, "div") / w for v, name, w in zip(value, names, weights, strict=True))
        )

    def laplacian(self, value: Value) -> Value:
        self._space("laplacian")
        if self.chart.power:
            return self.divergence(self.gradient(value))
        return each(lambda part: self.divergence(self.gradient(part)), value)

    def curl(self, value: Value) -> Value:
        """In two coordinates, a number stands for the component along the third direction."""
        names, sign = self._space("curl"), self.handedness
        if len(names) == 2 and not isinstance(value, tuple):
            r = self._radius[1] if self.chart.power else 1
            slopes = [sign * self._along(r * value, name, "curl") / r for name in names]
            return Vector([slopes[1], -slopes[0]])
        if not isinstance(value, Vector) or len(self._fitting("curl", value)) not in (2, 3):
            raise mismatch("curl", "a vector in two or three coordinates", value)
        return turned(lambda i, j: sign * self._along(value[j], names[i], "curl"), len(names))

    @property
    def handedness(self) -> int:
        """r, z and the hoop, in that order, are a left-handed set."""
        return -1 if self.chart.power and not self._radius[0] else 1

    def component(self, value: Value, names: list[str]) -> Value:
        known = [*self._space("a component"), *self.chart.hidden]
        for name in names:
            if not isinstance(value, tuple):
                raise InputError("a number has no components; name each unknown, as in unknowns: [u, v].")
            if (
                index := {"θ": "theta", "φ": "phi"}.get(name, name) if name not in known else name
            ) not in known:
                raise InputError(
                    f"{unknown('component', name, known)} Components go by name, as in U[{known[0]}]."
                )
            if (k := known.index(index)) >= len(value) and k < len(self.symbols.normals):
                raise mismatch(f"[{name}]", f"a component for each of {', '.join(known)}", value)
            value = value[k] if k < len(value) else sympy.S.Zero
        return Vector(value[: len(self.symbols.normals)]) if isinstance(value, Vector) else value

    def stacked(self, items: list[Value]) -> Value:
        """Numbers make a vector, and vectors the rows of a tensor."""
        if not any(isinstance(item, tuple) for item in items):
            return Vector(items)
        if not all(isinstance(item, Vector) and len(item) == len(items) for item in items):
            raise InputError("a tensor has as many rows as columns, as in [[a, b], [c, d]].")
        return Tensor.of(items, [sympy.S.Zero] * len(self.chart.hidden))


def checked_name(name: object) -> str:
    text = plain(str(name))
    if not NAME.fullmatch(text) or len(text) > LONGEST_NAME:
        raise InputError(f"'{name}' is not a name; use a letter, then letters, digits or _.")
    if text in RESERVED:
        raise InputError(f"'{name}' has a built-in meaning; choose another name.")
    return text
