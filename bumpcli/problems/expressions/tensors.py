"""Numbers, vectors and tensors, and their algebra.

A vector has a component for each spatial coordinate. In a round body, a tensor also has rows for the
directions along which nothing varies, such as the hoop; a vector's components there are zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import sympy
from sympy import Expr

from bumpcli.errors import InputError
from bumpcli.problems.expressions.algebra import FUNCTIONS
from bumpcli.problems.expressions.complexes import parts, product


class Vector(tuple[Expr, ...]):
    pass


class Tensor(tuple[Vector, ...]):
    """Its rows."""

    @staticmethod
    def of(rows: Sequence[Sequence[Expr]], diagonal: Sequence[Expr] = ()) -> Tensor:
        """With further rows and columns that have only their `diagonal`."""
        size, zero = len(rows) + len(diagonal), sympy.S.Zero
        more = [[own if k == j else zero for k in range(size)] for j, own in enumerate(diagonal, len(rows))]
        return Tensor(Vector([*row, *[zero] * (size - len(row))]) for row in (*rows, *more))


Value: TypeAlias = Expr | Vector | Tensor


def each(function: Callable[[Expr], Expr], value: Value) -> Value:
    if isinstance(value, Vector | Tensor):
        return type(value)(cast(Any, [each(function, part) for part in value]))
    return function(value)


def components(value: Value) -> list[Expr]:
    return [c for part in value for c in components(part)] if isinstance(value, Vector | Tensor) else [value]


def kind_of(value: Value) -> str:
    if isinstance(value, Vector):
        return f"a vector of {len(value)}"
    return f"a {len(value)}×{len(value)} tensor" if isinstance(value, Tensor) else "a number"


def scalar(value: Value, what: str) -> Expr:
    if isinstance(value, Vector):
        raise InputError(f"{what} cannot be a vector; take a component, as in U[x], or use dot or norm.")
    if isinstance(value, Tensor):
        raise InputError(
            f"{what} cannot be a tensor; take a component, as in S[x, y], or use trace or inner."
        )
    return value


def mismatch(name: str, wanted: str, *values: Value) -> InputError:
    return InputError(f"{name} takes {wanted}, not {' and '.join(map(kind_of, values))}.")


def added(terms: list[Any]) -> Value:
    """A plain 0 fits any shape."""
    arrays = [term for term in terms if isinstance(term, Vector | Tensor)]
    if not arrays:
        return sympy.Add(*terms)
    for other in (term for term in terms if term != 0 and kind_of(term) != kind_of(arrays[0])):
        factor = "n" if isinstance(arrays[0], Vector) else "identity"
        hint = f" Is a factor such as {factor} missing?" if kind_of(other) == "a number" else ""
        raise InputError(f"{kind_of(arrays[0])} cannot be added or equated to {kind_of(other)}.{hint}")
    return type(arrays[0])(cast(Any, [added(list(own)) for own in zip(*arrays, strict=True)]))


def multiplied(factors: list[Any]) -> Value:
    arrays = [factor for factor in factors if isinstance(factor, Vector | Tensor)]
    if len(arrays) > 1:
        raise InputError(
            f"* cannot join {kind_of(arrays[0])} and {kind_of(arrays[1])}; write dot(a, b), inner or outer."
        )
    numbers = [factor for factor in factors if not isinstance(factor, Vector | Tensor)]
    return each(lambda part: product([*numbers, part]), arrays[0]) if arrays else product(numbers)


def _summed(a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
    return sympy.Add(*(product([*pair]) for pair in zip(a, b, strict=False)))


def _tensor(name: str, value: Value) -> Tensor:
    if not isinstance(value, Tensor):
        raise mismatch(name, "a tensor, such as grad([u, v])", value)
    return value


def transpose(value: Value) -> Tensor:
    return Tensor(map(Vector, zip(*_tensor("transpose", value), strict=True)))


def sym(value: Value) -> Value:
    return each(lambda part: part / 2, added([_tensor("sym", value), transpose(value)]))


def trace(value: Value) -> Expr:
    return sympy.Add(*(row[k] for k, row in enumerate(_tensor("trace", value))))


def _vector(name: str, value: Value) -> Vector:
    if not isinstance(value, Vector):
        raise mismatch(name, "a vector", value)
    return value


def total(value: Value) -> Expr:
    return sympy.Add(*_vector("sum", value))


def whole_product(value: Value) -> Expr:
    return product(list(_vector("prod", value)))


def inner(a: Value, b: Value) -> Expr:
    if kind_of(a) != kind_of(b):
        raise mismatch("inner", "two values of one shape", a, b)
    return _summed(components(a), components(b))


def norm(value: Value) -> Expr:
    return FUNCTIONS["sqrt"][0](sympy.Add(*(part**2 for own in components(value) for part in parts(own))))


def dot(a: Any, b: Any, hidden: int) -> Value:
    """`hidden` counts the rows that a tensor has beyond a vector's components."""
    sizes = {len(own) - hidden * isinstance(own, Tensor) if isinstance(own, tuple) else -1 for own in (a, b)}
    if len(sizes) > 1 or -1 in sizes:
        raise mismatch("dot", "vectors or tensors of one size, as in dot([a, b], grad(u))", a, b)
    if isinstance(a, Vector):
        return _summed(a, b) if isinstance(b, Vector) else dot(transpose(b), a, hidden)
    if isinstance(b, Vector):
        return Vector(_summed(row, b) for row in a[: len(b)])
    return Tensor(Vector(_summed(row, column) for column in transpose(b)) for row in a)


def outer(a: Value, b: Value, hidden: int) -> Tensor:
    if not isinstance(a, Vector) or kind_of(a) != kind_of(b):
        raise mismatch("outer", "two vectors of one length", a, b)
    return Tensor.of([[product([p, q]) for q in b] for p in a], [sympy.S.Zero] * hidden)


def cross(a: Value, b: Value) -> Value:
    """In the plane, the component out of it."""
    if not isinstance(a, Vector) or kind_of(a) != kind_of(b) or len(a) not in (2, 3):
        raise mismatch("cross", "two vectors of 2 or of 3", a, b)
    return turned(lambda i, j: product([a[i], b[j]]), len(a))


def turned(pair: Callable[[int, int], Expr], size: int) -> Value:
    """εₖᵢⱼ pair(i, j)."""
    found = [pair(i, j) - pair(j, i) for i, j in ([(1, 2), (2, 0), (0, 1)] if size == 3 else [(0, 1)])]
    return Vector(found) if size == 3 else found[0]
