"""The symbols of a problem, the functions with a kink or a jump, and fast evaluation of formulas."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.str import StrPrinter

from bumpcli.arrays import Array
from bumpcli.errors import InputError

Slot = tuple[int, tuple[int, ...]]  # (unknown, sorted axes of the derivative)
Slots = tuple[Slot, ...]
MAX_ORDER = 4
TIMES = "t", "time"


class Switch(sympy.Function):
    """A piecewise function. Its derivative is taken piece by piece; `checks` refuses the jumps."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


class Below(Switch):
    """1 where the first argument is less than the second, else 0."""


class Signum(Switch):
    pass


class Magnitude(Switch):
    def fdiff(self, argindex: int = 1) -> Expr:
        return Signum(self.args[0])


class Choose(Switch):
    def _eval_derivative(self, symbol: Symbol) -> Expr:
        test, then, otherwise = self.args
        slopes = then.diff(symbol), otherwise.diff(symbol)
        return slopes[0] if slopes[0] == slopes[1] else Choose(test, *slopes)


class Within(Switch):
    """1 inside a shape, and 0 outside. Each shape has a subclass; the arguments are its coordinates."""

    shape: Any
    label: str


class Exponential(sympy.Function):
    """exp, left whole. SymPy's own would turn exp(1000*x - 1000) into 0 times an overflow."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return self


def _special() -> Any:
    import scipy.special  # slow to load, and seldom needed

    return scipy.special


NUMERIC: dict[str, Callable[..., Any]] = {
    "Below": lambda a, b: 1.0 * np.less(a, b),
    "Exponential": np.exp,
    "Signum": np.sign,
    "Magnitude": np.abs,
    "Choose": lambda test, a, b: np.where(test > 0.5, a, b),
    "erf": lambda a: _special().erf(a),
    "erfc": lambda a: _special().erfc(a),
    "besselj": lambda n, a: _special().jv(n, a),
    "bessely": lambda n, a: _special().yv(n, a),
    "besseli": lambda n, a: _special().iv(n, a),
    "besselk": lambda n, a: _special().kv(n, a),
}
# Handing lambdify the module itself would make it import all of NumPy's submodules.
_NUMPY = {name: getattr(np, name) for name in dir(np) if isinstance(vars(np).get(name), np.ufunc | float)}
_PRINTING = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}


class Symbols:
    """Coordinates, normals, and one symbol per derivative of each unknown."""

    def __init__(
        self,
        coordinates: Sequence[str],
        unknowns: Sequence[str],
        parameters: Sequence[str] = (),
        is_complex: bool = False,
    ) -> None:
        """Parameters come last among the coordinates. A complex unknown is two real ones, side by side."""
        self.coordinate_names = (*coordinates, *parameters)
        self.names = tuple(unknowns)
        self.is_complex = is_complex
        self.unknowns = (
            tuple(f"{u}.{part}" for u in unknowns for part in ("real", "imag")) if is_complex else self.names
        )
        self.named = self.unknowns  # by the user; others may be added
        self.coordinates = [Symbol(name) for name in self.coordinate_names]
        self.parameters = list(range(len(coordinates), len(self.coordinates)))
        self.time = next((coordinates.index(name) for name in TIMES if name in coordinates), None)
        self.normals = {k: Symbol(f"n[{name}]") for k, name in enumerate(coordinates) if k != self.time}
        self.slots: dict[Symbol, Slot] = {}
        self.lumped: set[int] = set()  # the unknowns of time alone
        self.given: dict[Symbol, tuple[int, ...]] = {}  # an input function and its derivatives, by their axes
        self.given_along: tuple[int, ...] = ()  # the axes that it depends on

    @property
    def placed(self) -> set[Symbol]:
        """What is known, but differs from place to place."""
        return {*self.coordinates, *self.given}

    def add_unknown(self, name: str) -> int:
        """One that the user has not named."""
        self.unknowns += (name,)
        return len(self.unknowns) - 1

    def spelt(self, suffix: str) -> list[str] | None:
        """A suffix such as xx, rtheta or n, as names; None if it is not made of them."""
        if not suffix:
            return []
        for name in sorted([*self.coordinate_names, "n"], key=len, reverse=True):
            if suffix.startswith(name) and (rest := self.spelt(suffix[len(name) :])) is not None:
                return [name, *rest]
        return None

    def jet(self, slot: Slot) -> Symbol:
        unknown, axes = slot[0], tuple(sorted(slot[1]))
        letters = "".join(self.coordinate_names[k] for k in axes)
        symbol = Symbol(self.unknowns[unknown] + (f"_{letters}" if letters else ""))
        if len(axes) > MAX_ORDER:
            raise InputError(
                f"'{symbol}' is above the fourth order; name a lower derivative as another unknown."
            )
        self.slots[symbol] = unknown, axes
        return symbol

    def slots_in(self, expression: Expr) -> tuple[Slot, ...]:
        return tuple(sorted(self.slots[s] for s in expression.free_symbols if s in self.slots))

    def derivative(self, expression: Expr, axis: int) -> Expr:
        """The total derivative: the unknowns are functions of the coordinates."""
        chain = (
            expression.diff(self.jet((u, axes))) * self.jet((u, (*axes, axis)))
            for u, axes in self.slots_in(expression)
            if u not in self.lumped or axis not in self.normals
        )
        given = [s for s in self.given if axis in self.given_along and s in expression.free_symbols]
        inputs = (expression.diff(s) * self._given_slope((*self.given[s], axis)) for s in given)
        return sympy.Add(expression.diff(self.coordinates[axis]), *chain, *inputs)

    def _given_slope(self, axes: tuple[int, ...]) -> Symbol:
        function, axes = next(iter(self.given)), tuple(sorted(axes))
        if len(axes) > 2:
            raise InputError(f"the input {function} is a cubic spline, so it has only two derivatives.")
        symbol = Symbol(f"diff({function}, {', '.join(self.coordinate_names[k] for k in axes)})")
        self.given[symbol] = axes
        return symbol


class _CodePrinter(NumPyPrinter):
    def _print_by_name(self, call: Any) -> str:
        return f"{type(call).__name__}({', '.join(map(self._print, call.args))})"

    _print_erf = _print_erfc = _print_besselj = _print_bessely = _print_besseli = _print_besselk = (
        _print_by_name
    )


class Formula:
    """Expressions compiled to NumPy. Every symbol is renamed first, so no user text reaches code."""

    def __init__(self, *expressions: Expr) -> None:
        expressions = tuple(map(sympy.S, expressions))
        self.symbols = sorted(set().union(*(e.free_symbols for e in expressions)), key=str)
        names = {symbol: Symbol(f"a{k:04}") for k, symbol in enumerate(self.symbols)}
        renamed = [e.xreplace(names) for e in expressions]
        self._function = sympy.lambdify(
            list(names.values()),
            renamed,
            [NUMERIC, _NUMPY],
            printer=_CodePrinter(_PRINTING),
            cse=True,
            docstring_limit=0,
        )

    def rows(self, values: Mapping[Symbol, Any]) -> list[Any]:
        """Each expression as it comes: a number where it depends on no array."""
        with np.errstate(all="ignore"):
            return self._function(*(values[symbol] for symbol in self.symbols))

    def __call__(self, values: Mapping[Symbol, Any], *shape: int) -> Array:
        """Shape (expressions, *shape). Values that are not finite are left for the caller to find."""
        rows = self.rows(values)
        result = np.empty((len(rows), *shape))
        for target, row in zip(result, rows, strict=True):
            target[:] = row
        return result


class _Printer(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.6g}"

    def _print_Function(self, call: Any) -> str:
        return getattr(call, "label", None) or super()._print_Function(call)

    def _print_Switch(self, call: Any) -> str:
        parts = [self._print(argument) for argument in call.args]
        if isinstance(call, Within):
            return call.label
        if isinstance(call, Below):
            return f"({parts[0]} < {parts[1]})"
        name = {Signum: "sign", Magnitude: "abs", Choose: "where"}[type(call)]
        return f"{name}({', '.join(parts)})"

    def _print_Exponential(self, call: Any) -> str:
        return f"exp({self._print(call.args[0])})"

    _print_Below = _print_Signum = _print_Magnitude = _print_Choose = _print_Switch


def show(expression: Expr) -> str:
    plain = expression.xreplace({f: int(f) for f in expression.atoms(sympy.Float) if abs(float(f)) == 1})
    return str(_Printer().doprint(plain)).replace("**", "^")
