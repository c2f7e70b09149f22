"""Complex arithmetic on real expressions. A value is kept as a + J·b, with J outside every function."""

from collections.abc import Callable
from functools import reduce

import sympy
from sympy import Expr, Symbol

from bumpcli.errors import InputError
from bumpcli.problems.expressions import algebra
from bumpcli.problems.expressions.algebra import FUNCTIONS, bounded, choose, number

J = Symbol("1j")  # no user's name looks like this
MULTIPLIED_OUT = 8  # whole powers up to this; others go through the logarithm


def parts(value: Expr) -> tuple[Expr, Expr]:
    value = sympy.S(value)
    return (value.xreplace({J: sympy.S.Zero}), value.diff(J)) if value.has(J) else (value, sympy.S.Zero)


def _real(name: str, *arguments: Expr) -> Expr:
    return FUNCTIONS[name][0](*arguments)


def product(factors: list[Expr]) -> Expr:
    def times(left: Expr, right: Expr) -> Expr:
        (a, b), (c, d) = parts(left), parts(right)
        return bounded(a * c - b * d + J * (a * d + b * c))

    several = sum(factor.has(J) for factor in factors) > 1
    return reduce(times, factors) if several else sympy.Mul(*factors)


def power(base: Expr, exponent: Expr) -> Expr:
    if not base.has(J) and not exponent.has(J):
        return algebra.power(base, exponent)
    if exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= MULTIPLIED_OUT:
        a, b = parts(base)
        base = (a - J * b) * algebra.power(a * a + b * b, number(-1)) if exponent < 0 else base
        return product([base] * abs(int(exponent)))
    return call("exp", product([exponent, _log(*parts(base))]))


def _log(a: Expr, b: Expr) -> Expr:
    return _real("log", a * a + b * b) / 2 + J * _real("atan2", b, a)


def _ratio(top: str, bottom: str) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: product([RULES[top](a, b), power(RULES[bottom](a, b), number(-1))])


def _pair(f: str, g: str, sign: int, h: str, k: str) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: _real(f, a) * _real(g, b) + sign * J * _real(h, a) * _real(k, b)


RULES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "real": lambda a, b: a,
    "imag": lambda a, b: b,
    "conj": lambda a, b: a - J * b,
    "abs": lambda a, b: _real("sqrt", a * a + b * b),
    "sqrt": lambda a, b: power(a + J * b, number(0.5)),
    "log": _log,
    "ln": _log,
    "exp": _pair("exp", "cos", 1, "exp", "sin"),
    "sin": _pair("sin", "cosh", 1, "cos", "sinh"),
    "cos": _pair("cos", "cosh", -1, "sin", "sinh"),
    "sinh": _pair("sinh", "cos", 1, "cosh", "sin"),
    "cosh": _pair("cosh", "cos", 1, "sinh", "sin"),
    "tan": _ratio("sin", "cos"),
    "tanh": _ratio("sinh", "cosh"),
}


def call(name: str, *arguments: Expr) -> Expr:
    """A function of which some argument is complex."""
    if name == "where":
        (a, b), (c, d) = map(parts, arguments[1:])
        return choose(arguments[0], a, c) + J * choose(arguments[0], b, d)
    if name not in RULES:
        raise InputError(f"{name} takes real values only; use real(...), imag(...) or abs(...) inside it.")
    return RULES[name](*parts(arguments[0]))
