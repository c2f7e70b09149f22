"""Legendre's polynomials, Gauss's rules, and their products."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bumpcli.arrays import Array

BLOCK_NUMBERS = 200_000  # points times functions that are evaluated at once, to stay in the cache


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Nodes on [-1, 1], and weights that sum to 1."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights / 2


def polynomials(x: Array, count: int) -> Array:
    """The first Legendre polynomials, each of mean square 1. Shape (points, count)."""
    return _at_one_point(float(x[0]), count) if x.shape == (1,) else _polynomials(x, count)


def _polynomials(x: Array, count: int) -> Array:
    """By way of Chebyshev's, whose recurrence is half the work."""
    table, twice = np.empty((count + 1, len(x))), 2 * x
    table[0], table[1] = 1, x
    for before, last, row in zip(table, table[1:], table[2:count], strict=False):
        np.multiply(twice, last, out=row)
        row -= before
    return table[:count].T @ _from_chebyshev(count)


@cache
def _from_chebyshev(count: int) -> Array:
    x = gauss(count)[0]
    return np.linalg.solve(chebyshev.chebvander(x, count - 1), legendre.legvander(x, count - 1)) * np.sqrt(
        2 * np.arange(count) + 1
    )


@lru_cache(64)
def _at_one_point(x: float, count: int) -> Array:
    return _polynomials(np.array([x]), count)


@cache
def total_degree(dim: int, degree: int) -> Array:
    """The degree on each axis of every product up to a total degree, lowest first. Shape (dim, count)."""
    every = np.indices((degree + 1,) * dim).reshape(dim, (degree + 1) ** dim)
    kept = every[:, every.sum(axis=0) <= degree]
    return kept[:, np.argsort(kept.sum(axis=0), kind="stable")]


def products(tables: list[Array], modes: Array) -> Array:
    """From one table (points, degrees) per axis, the products (points, count) that `modes` names."""
    result = tables[0][:, modes[0]]
    for table, degrees in zip(tables[1:], modes[1:], strict=True):
        result *= table[:, degrees]
    return result


def per_axis(matrices: list[Array], tensor: Array) -> Array:
    """Apply one matrix along each leading axis: (m₁ ⋯ mₙ, batch) becomes (batch, q₁ ⋯ qₙ)."""
    batch = tensor.shape[-1]
    for matrix in matrices:
        tensor = tensor.reshape(matrix.shape[1], -1).T @ matrix.T
    return tensor.reshape(batch, -1)


def tensor_grid(lines: list[Array]) -> Array:
    """Shape (dim, count), the last axis running fastest."""
    return np.stack(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1)
