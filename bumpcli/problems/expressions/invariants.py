"""The determinant, the inverse, the von Mises stress and the principal values of a tensor."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli.errors import InputError
from bumpcli.problems.expressions import spectra
from bumpcli.problems.expressions.algebra import folded, number
from bumpcli.problems.expressions.complexes import J, power, product
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.expressions.tensors import Tensor, Value, Vector, components, mismatch

LARGEST = 3  # rows of a tensor
TRIALS = 64  # sets of values at which a tensor's symmetry is tried
ROUNDING = 1e-8  # of the largest entry: so small a difference leaves a tensor symmetric


class PrincipalValues(Vector):
    """In falling order. Its components may be picked by their rank, counted from 1."""

    def ranked(self, rank: int) -> Expr:
        if not 1 <= rank <= len(self):
            raise InputError(f"there is no principal value [{rank}]; they count from 1 to {len(self)}.")
        return self[rank - 1]


class Root(sympy.Function):
    """The length of something, from its square. At 0, where it has a cone's tip, its slope is taken as 0."""

    _imp_ = staticmethod(lambda square: np.sqrt(np.asarray(square, float)))

    def fdiff(self, argindex: int = 1) -> Expr:
        return Reciprocal(self) / 2


class Reciprocal(sympy.Function):
    """1/a, and 0 where a is 0."""

    @staticmethod
    def _imp_(a: Any) -> Any:
        a = np.asarray(a, float)
        return 1 / np.where(a == 0, np.inf, a)

    def fdiff(self, argindex: int = 1) -> Expr:
        return -(self**2)


def det(value: Value) -> Expr:
    tensor = _small("det", value)
    return sympy.Add(*(product([entry, _cofactor(tensor, 0, j)]) for j, entry in enumerate(tensor[0])))


def inv(value: Value) -> Tensor:
    tensor = _small("inv", value)
    determinant = det(tensor)
    if determinant.is_zero:
        raise InputError(
            "inv takes a tensor whose determinant is not 0. In a round body, the hoop component counts too."
        )
    factor, indices = power(determinant, number(-1)), range(len(tensor))
    return Tensor(Vector(product([_cofactor(tensor, j, i), factor]) for j in indices) for i in indices)


def mises(value: Value) -> Expr:
    """√(3/2 s:s) of the deviator s. What a smaller tensor lacks of 3×3 is 0, as in plane stress."""
    tensor = _real("mises", value)
    stress = Tensor.of(tensor, [sympy.S.Zero] * (LARGEST - len(tensor)))
    square = sympy.S.Zero
    for i, j in combinations(range(LARGEST), 2):  # a sum of squares, so a large pressure costs no digits
        square += (stress[i][i] - stress[j][j]) ** 2 / 2
        square += 3 * (stress[i][j] ** 2 + stress[j][i] ** 2) / 2
    return folded(np.sqrt, Root)(square)


def principal(value: Value) -> PrincipalValues:
    tensor = _real("principal", value)
    if not is_symmetric(tensor):
        raise InputError("principal takes a symmetric tensor; for the symmetric part, use principal(sym(A)).")
    return PrincipalValues(spectra.eigenvalues(tensor))


def _small(name: str, value: Value) -> Tensor:
    if not isinstance(value, Tensor) or len(value) > LARGEST:
        raise mismatch(name, f"a tensor of up to {LARGEST}×{LARGEST}, such as grad([u, v])", value)
    return value


def _real(name: str, value: Value) -> Tensor:
    tensor = _small(name, value)
    if any(entry.has(J) for entry in components(tensor)):
        raise InputError(f"{name} takes a real tensor, and this one is complex.")
    return tensor


def _cofactor(tensor: Tensor, i: int, j: int) -> Expr:
    minor = Tensor(Vector(row[:j] + row[j + 1 :]) for row in tensor[:i] + tensor[i + 1 :])
    return (-1) ** (i + j) * det(minor) if minor else sympy.S.One


def is_symmetric(tensor: Tensor) -> bool:
    """By trial: a Cauchy stress such as P Fᵀ/J is symmetric, though it is not written so."""
    if all(tensor[i][j] == tensor[j][i] for i, j in combinations(range(len(tensor)), 2)):
        return True
    formula, rng = Formula(*components(tensor)), np.random.default_rng(0)
    values = {symbol: rng.uniform(0, 1, TRIALS) for symbol in formula.symbols}
    matrices = formula(values, TRIALS).T.reshape(TRIALS, len(tensor), len(tensor))
    skew = np.abs(matrices - matrices.mT).max(axis=(1, 2))
    return not (skew > ROUNDING * np.abs(matrices).max(axis=(1, 2))).any()
