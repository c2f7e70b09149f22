"""Interval arithmetic: bounds on an expression over boxes, which no choice of sample points can fool."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from bumpcli.problems.expressions.chart import Stretched
from bumpcli.problems.expressions.symbols import NUMERIC, Below, Choose, Exponential, Magnitude, Signum

Interval = tuple[Any, Any]  # least and greatest, as arrays or numbers
EVERYTHING = -np.inf, np.inf
ROOT_LEVELS, ROOT_PARTS = 14, 16  # of subdivision: together they reach rounding
ROUNDING = 5e-16  # intervals overlap by this, so that no root falls between two
MOST_ROOTS = 1_000
RISING: dict[Any, Callable[[Any], Any]] = {
    sympy.exp: np.exp,
    Exponential: np.exp,
    sympy.sinh: np.sinh,
    sympy.tanh: np.tanh,
    sympy.erf: NUMERIC["erf"],
    sympy.log: lambda a: np.log(np.maximum(a, 0)),
    Signum: np.sign,
    sympy.atan: np.arctan,
}


def enclose(expression: Expr, box: Mapping[Symbol, Interval]) -> Interval:
    """The bounds may be wide, and are infinite where nothing is known. Rounding is not accounted for."""
    with np.errstate(all="ignore"):
        lo, hi = _enclose(expression, box)
    return np.where(np.isnan(lo), -np.inf, lo), np.where(np.isnan(hi), np.inf, hi)


def roots(level: Expr, lo: float, hi: float) -> list[float]:
    """Where a function of one symbol may be zero, by subdividing every interval in doubt."""
    (symbol,), starts, width = level.free_symbols, np.array([lo]), hi - lo
    for _ in range(ROOT_LEVELS):
        width /= ROOT_PARTS
        starts = (starts[:, None] + width * np.arange(ROOT_PARTS)).ravel()
        margin = ROUNDING * max(abs(lo), abs(hi))
        least, most = enclose(level, {symbol: (starts - margin, starts + width + margin)})
        starts = starts[np.broadcast_to((least <= 0) & (most >= 0), starts.shape)]
        if len(starts) > ROOT_PARTS * MOST_ROOTS:
            return []
        if width < 4 * margin:
            break
    distinct = (starts + width / 2)[np.diff(starts, prepend=-np.inf) > 1e-11 * (hi - lo)]
    return [float(f"{root:.13g}") if abs(root) > 1e-13 * (hi - lo) else 0.0 for root in distinct]


def switching(node: Expr) -> Expr | None:
    """For a piecewise function, the expression whose sign chooses the piece."""
    if isinstance(node, Below):
        return node.args[0] - node.args[1]
    return node.args[0] if isinstance(node, Signum | Magnitude) else None


def _enclose(node: Expr, box: Mapping[Symbol, Interval]) -> Interval:
    if node.is_Symbol:
        return box[node]
    if not node.args:
        return np.float64(node), np.float64(node)
    first, *others = parts = [_enclose(argument, box) for argument in node.args]
    if node.is_Add:
        return sum(lo for lo, _ in parts), sum(hi for _, hi in parts)
    if node.is_Mul:
        return reduce(_product, parts)
    if node.is_Pow:
        return _power(first, node.exp, others[0])
    if isinstance(node, Stretched) and not node.order:
        return node.stretch.at(first[0]), node.stretch.at(first[1])
    if node.func in RISING:
        return RISING[node.func](first[0]), RISING[node.func](first[1])
    if node.func in (Magnitude, sympy.cosh):
        lo, hi = _magnitude(first)
        return (lo, hi) if node.func is Magnitude else (np.cosh(lo), np.cosh(hi))
    if node.func in (sympy.sin, sympy.cos):
        shift = np.pi / 2 * (node.func is sympy.sin)
        return _cosine(first[0] - shift, first[1] - shift)
    if node.func is sympy.erfc:
        return NUMERIC["erfc"](first[1]), NUMERIC["erfc"](first[0])
    if node.func is Below:
        return 1.0 * (first[1] < others[0][0]), 1.0 * (first[0] < others[0][1])
    if node.func is Choose:
        then, otherwise = others
        always, never = first[0] > 0.5, first[1] <= 0.5
        ends = np.minimum(then[0], otherwise[0]), np.maximum(then[1], otherwise[1])
        lo, hi = (np.where(always, then[k], np.where(never, otherwise[k], ends[k])) for k in (0, 1))
        return lo, hi
    return (-np.pi, np.pi) if node.func is sympy.atan2 else EVERYTHING


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y for x in a for y in b]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _magnitude(a: Interval) -> Interval:
    return np.maximum(0, np.maximum(a[0], -a[1])), np.maximum(np.abs(a[0]), np.abs(a[1]))


def _power(base: Interval, exponent: Expr, exponents: Interval) -> Interval:
    if not exponent.is_Integer:
        lo, hi = _product(exponents, (np.log(np.maximum(base[0], 0)), np.log(np.maximum(base[1], 0))))
        return np.exp(lo), np.exp(hi)
    n = int(exponent)
    lo, hi = (end ** abs(n) for end in (base if n % 2 else _magnitude(base)))
    if n > 0:
        return lo, hi
    pole = (lo <= 0) & (hi >= 0)
    return np.where(pole, -np.inf, 1 / hi), np.where(pole, np.inf, 1 / lo)


def _cosine(lo: Any, hi: Any) -> Interval:
    def passes(phase: float) -> Any:
        return ~(np.floor((hi - phase) / (2 * np.pi)) < np.ceil((lo - phase) / (2 * np.pi)))

    ends = np.cos(lo), np.cos(hi)
    return np.where(passes(np.pi), -1, np.minimum(*ends)), np.where(passes(0), 1, np.maximum(*ends))
