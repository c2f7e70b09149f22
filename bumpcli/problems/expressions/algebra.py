"""The functions that an expression may call, built so that SymPy only ever meets bounded numbers."""

import math
from collections.abc import Callable
from functools import partial, reduce

import sympy
from sympy import Expr

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.problems.expressions.symbols import NUMERIC, Below, Choose, Exponential, Magnitude, Signum

SAFE_EXPONENT = 30  # a constant in an exponent may be taken out as a factor up to this
MOST_BESSEL_ORDER = 100
NOT_FINITE = "a value is not finite (a division by zero, an overflow, or a root or log below zero)."


def number(value: float) -> Expr:
    if isinstance(value, complex) or not math.isfinite(value):
        raise InputError(NOT_FINITE)
    return sympy.Float(value, 17) if value else sympy.S.Zero


def folded(numeric: Callable[..., float], symbolic: Callable[..., Expr]) -> Callable[..., Expr]:
    """Plain numbers are worked out in floating point: SymPy would compute 9^9^9 exactly."""

    def apply(*arguments: Expr) -> Expr:
        if not all(argument.is_Number for argument in arguments):
            return symbolic(*arguments)
        try:
            return number(numeric(*map(float, arguments)))
        except (ArithmeticError, ValueError):
            raise InputError(NOT_FINITE) from None

    return apply


def _power(base: Expr, exponent: Expr) -> Expr:
    factor, rest = base.as_coeff_Mul()
    if abs(factor) != 1:
        base = number(float(factor)) * rest
    if exponent.is_Number and abs(exponent) <= 64 and float(exponent).is_integer():
        exponent = sympy.Integer(int(exponent))
    return bounded(base**exponent)


power = folded(pow, _power)
below = folded(lambda a, b: float(a < b), Below)


def choose(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    if test.is_Number:
        return then if test > 0.5 else otherwise
    return Choose(test, then, otherwise)


def _exp(argument: Expr) -> Expr:
    return (Exponential if abs(argument.as_coeff_Add()[0]) > SAFE_EXPONENT else sympy.exp)(argument)


# name: (function, number of arguments; 0 means two or more)
FUNCTIONS: dict[str, tuple[Callable[..., Expr], int]] = {
    name: (folded(getattr(math, name), getattr(sympy, name)), 1)
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "log", "sqrt", "erf")
} | {
    "exp": (folded(math.exp, _exp), 1),
    "abs": (folded(abs, Magnitude), 1),
    "sign": (folded(lambda a: float(a > 0) - float(a < 0), Signum), 1),
    "atan2": (folded(math.atan2, sympy.atan2), 2),
    "min": (lambda *v: reduce(lambda a, b: bounded(choose(below(a, b), a, b)), v), 0),
    "max": (lambda *v: reduce(lambda a, b: bounded(choose(below(a, b), b, a)), v), 0),
    "where": (choose, 3),
}


def _special(name: str) -> Callable[..., Expr]:
    return folded(
        lambda *values: float(NUMERIC[name](*values)), partial(getattr(sympy, name), evaluate=False)
    )


def _bessel(name: str) -> Callable[[Expr, Expr], Expr]:
    def call(order: Expr, argument: Expr) -> Expr:
        if not order.is_Number or abs(order) > MOST_BESSEL_ORDER:
            raise InputError(f"the order of {name} comes first, and is a number up to {MOST_BESSEL_ORDER}.")
        return _special(name)(order, argument)

    return call


# These came later, so a problem's own name may take the place of any of them.
FURTHER_FUNCTIONS: dict[str, tuple[Callable[..., Expr], int]] = {
    **{name: (folded(getattr(math, name), getattr(sympy, name)), 1) for name in ("asin", "acos", "atan")},
    **{name: (_bessel(name), 2) for name in ("besselj", "bessely", "besseli", "besselk")},
    "ln": FUNCTIONS["log"],
    "log10": (lambda a: FUNCTIONS["log"][0](a) * number(1 / math.log(10)), 1),
    "erfc": (_special("erfc"), 1),
    **dict.fromkeys(("real", "conj"), (lambda a: a, 1)),
    "imag": (lambda a: sympy.S.Zero, 1),
}


def bounded(expression: Expr) -> Expr:
    """Refuse what is not finite, or too large once its definitions are written out.

    A part that comes again, as det(F) does in the slopes of inv(F), is computed once. But SymPy still walks
    through every copy, so those have a limit too.
    """
    measured: dict[Expr, tuple[int, int]] = {}  # each part's operations when written out, and its depth

    def measure(node: Expr) -> tuple[int, int]:
        if node not in measured:
            if node in (sympy.zoo, sympy.I) or (node.is_Number and not math.isfinite(node)):
                raise InputError(NOT_FINITE)
            parts = [measure(argument) for argument in node.args]
            operations = 1 + sum(own for own, _ in parts)
            measured[node] = operations, 1 + max((own for _, own in parts), default=0)
        return measured[node]

    operations, depth = measure(expression)
    limits.require(len(measured), limits.EXPRESSION_NODES, "operations in one expression")
    limits.require(operations, limits.WRITTEN_OUT_NODES, "operations in one expression, with their repeats")
    limits.require(depth, limits.EXPRESSION_DEPTH, "levels of nesting")
    return expression
