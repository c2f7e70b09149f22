"""The eigenvalues of a symmetric tensor, as functions of its entries that can be differentiated.

Cardano's formula loses half its digits where two eigenvalues meet, and has no slope there. So LAPACK gives
the values, and perturbation theory the slopes. With Pₖ the projector on the k-th eigenvector,

    dλₖ = Pₖ : dA        dPₖ = Σₗ (Pₖ dA Pₗ + Pₗ dA Pₖ) / (λₖ − λₗ)

Eigenvalues that coincide share their projectors equally, and have no term for each other in that sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array

COINCIDENT = 1e-12  # of the largest eigenvalue: a gap so small is rounding


class Spectrum(NamedTuple):
    values: Array  # (points, size), falling
    projectors: Array  # (points, size, size, size): the eigenvalue, the row and the column
    inverse_gaps: Array  # (points, size, size): 1/(λₖ − λₗ), or 0 where they coincide


def eigenvalues(rows: Sequence[Sequence[Expr]]) -> list[Expr]:
    """In falling order."""
    size = len(rows)
    if size == 1:
        return [rows[0][0]]
    entries = [rows[i][j] for i, j in _upper(size)]
    found = [_function(Value, size, k)(*entries) for k in range(size)]
    return [own.evalf(17) for own in found] if all(entry.is_Number for entry in entries) else found


def _upper(size: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(size), 2))


@lru_cache(2)  # a formula asks for many parts of one spectrum
def _spectrum(size: int, packed: bytes) -> Spectrum:
    """Of matrices given by their upper triangles. One that is not finite has NaN for its values."""
    entries = np.frombuffer(packed).reshape(-1, len(_upper(size)))
    finite = np.isfinite(entries).all(axis=1, keepdims=True)
    matrices = np.zeros((len(entries), size, size))
    matrices[:, *np.triu_indices(size)] = np.where(finite, entries, 0)
    values, vectors = np.linalg.eigh(matrices, UPLO="U")
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    gaps = values[:, :, None] - values[:, None, :]
    together = np.abs(gaps) <= COINCIDENT * np.abs(values).max(axis=1)[:, None, None]
    shares = together / together.sum(axis=2, keepdims=True)
    return Spectrum(
        np.where(finite, values, np.nan),
        np.einsum("pkl,pil,pjl->pkij", shares, vectors, vectors),
        1 / np.where(together, np.inf, gaps),
    )


class Spectral(sympy.Function):
    """One number of a `Spectrum`. Each has a subclass. The arguments are the tensor's upper triangle."""

    part: str  # the field of the Spectrum
    size: int
    index: tuple[int, ...]

    @classmethod
    def _imp_(cls, *entries: Any) -> Array:
        stacked = np.stack(np.broadcast_arrays(*entries), axis=-1).astype(float)
        numbers = getattr(_spectrum(cls.size, stacked.tobytes()), cls.part)
        return numbers[:, *cls.index].reshape(stacked.shape[:-1]).copy()[()]

    def fdiff(self, argindex: int = 1) -> Expr:
        """An entry off the diagonal stands in two places."""
        a, b = _upper(self.size)[argindex - 1]
        return self.slope(a, b) + self.slope(b, a) if a != b else self.slope(a, a)

    def slope(self, a: int, b: int) -> Expr:
        """By the entry in row a and column b."""
        raise NotImplementedError

    def projector(self, k: int, i: int, j: int) -> Expr:
        return _function(Projector, self.size, k, min(i, j), max(i, j))(*self.args)


class Value(Spectral):
    part = "values"

    def slope(self, a: int, b: int) -> Expr:
        return self.projector(self.index[0], a, b)


class Projector(Spectral):
    part = "projectors"

    def slope(self, a: int, b: int) -> Expr:
        (k, i, j), p = self.index, self.projector
        terms = (
            (p(k, i, a) * p(m, b, j) + p(m, i, a) * p(k, b, j))
            * _function(InverseGap, self.size, k, m)(*self.args)
            for m in range(self.size)
            if m != k
        )
        return sympy.Add(*terms)


class InverseGap(Spectral):
    part = "inverse_gaps"

    def slope(self, a: int, b: int) -> Expr:
        k, m = self.index
        return -(self**2) * (self.projector(k, a, b) - self.projector(m, a, b))


@cache
def _function(kind: type[Spectral], size: int, *index: int) -> Any:
    """Its name, such as principal1_of_3, is what `bump check` shows."""
    stem = "principal" if kind is Value else kind.__name__.lower()
    name = f"{stem}{''.join(str(k + 1) for k in index)}_of_{size}"
    return type(name, (kind,), {"size": size, "index": index})
