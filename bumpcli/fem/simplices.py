"""The reference triangle and tetrahedron: Lagrange's functions, and Gauss rules.

Local coordinates are the first barycentric ones, as in NGSolve. Side k lies opposite corner k.
"""

from __future__ import annotations

import math
from functools import cache, reduce
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial

from bumpcli.arrays import Array
from bumpcli.numerics.polynomials import tensor_grid


@cache
def counts(dim: int, degree: int) -> Array:
    """(nodes, dim + 1): each node's barycentric coordinates, times the degree."""
    return np.array([own for own in product(range(degree + 1), repeat=dim + 1) if sum(own) == degree])


def nodes(dim: int, degree: int) -> Array:
    return counts(dim, degree).T[:dim] / degree


def barycentric(local: Array) -> Array:
    return np.concatenate([local, 1 - local.sum(axis=0, keepdims=True)])


@cache
def _factors(degree: int, order: int) -> Array:
    """Silvester's polynomials, or their derivatives: (powers, degree + 1)."""
    found = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        own = reduce(lambda p, j: p * Polynomial([-j, degree]) / (j + 1), range(k), Polynomial([1.0]))
        found[: len(own.deriv(order).coef), k] = own.deriv(order).coef
    return found


def functions(degree: int, local: Array, axes: tuple[int, ...] = ()) -> Array:
    """Their values, or a derivative by these local axes: (*points, nodes)."""
    dim, found = len(local), 0
    powers = np.vander(barycentric(local).ravel(), degree + 1, increasing=True)
    powers = powers.reshape(dim + 1, *local.shape[1:], degree + 1)
    for by in product(*((axis, dim) for axis in axes)):  # the last coordinate falls as any other rises
        factors = (
            powers[k] @ _factors(degree, by.count(k))[:, counts(dim, degree)[:, k]] for k in range(dim + 1)
        )
        found = found + (-1) ** by.count(dim) * reduce(np.multiply, factors)
    return np.asarray(found)


@cache
def differentiation(dim: int, degree: int, axes: tuple[int, ...]) -> Array:
    """From values at the nodes to a derivative there."""
    return functions(degree, nodes(dim, degree), axes)


@cache
def gauss(dim: int, count: int) -> tuple[Array, Array]:
    """Stroud's conical product, exact to the degree 2·count − 1. Its weights sum to the volume."""
    from scipy.special import roots_jacobi

    lines, weights = zip(*(roots_jacobi(count, dim - 1 - k, 0) for k in range(dim)), strict=True)
    local, weight = (tensor_grid(list(lines)) + 1) / 2, tensor_grid(list(weights)).prod(axis=0)
    local[1:] *= np.cumprod(1 - local, axis=0)[:-1]
    return local, weight / weight.sum() / math.factorial(dim)


def on_sides(local: Array) -> Array:
    """From points of one side (dim − 1, count) to those of each: (dim, sides, count)."""
    own = barycentric(local)
    return np.stack([np.insert(own, k, 0, axis=0)[:-1] for k in range(len(own) + 1)], axis=1)


def outward(dim: int) -> Array:
    """(sides, dim): minus the gradient of the coordinate that is 0 on each."""
    return np.vstack([-np.eye(dim), np.ones(dim)])
