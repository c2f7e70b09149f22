"""Make a rough rule with positive weights exact for polynomials, by fitting its weights to known moments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve

from bumpcli.arrays import Array
from bumpcli.numerics.dense import orthonormalised
from bumpcli.numerics.lapack import cholesky
from bumpcli.numerics.polynomials import BLOCK_NUMBERS, polynomials, products, total_degree

RIDGES = 1e-14, 1e-11, 1e-9  # the first outweighs rounding; the others, errors in the moments
EXACT_RIDGE, CONDITION = 1e-12, 1e4
LEAST_FACTOR = 0.1  # on a weight, in one step
STEPS = 3
LINES = 3, 10  # for each Gauss node of a whole axis, tried in turn


def _primitives(x: Array, count: int) -> Array:
    """The integrals of `polynomials` from -1 to x."""
    odd = 2 * np.arange(count + 1) + 1
    plain = polynomials(x, count + 1) / np.sqrt(odd)
    return (plain[:, 1:] - np.c_[-np.ones(len(x)), plain[:, :-2]]) / np.sqrt(odd[:-1])


def moments(local: Array, flux: Array, axis: int, degree: int) -> Array:
    """The integrals of the Legendre products over a part of [-1, 1]ⁿ, by the divergence theorem. `local`
    (n, count) are points on its boundary, and `flux` their weights times the normal along the axis."""
    others = [k for k in range(len(local)) if k != axis]
    modes, every = total_degree(len(others), degree), total_degree(len(local), degree)
    found, step = np.zeros((degree + 1,) * len(local)), BLOCK_NUMBERS // modes.shape[1]
    for start in range(0, len(flux), step):
        x = local[:, start : start + step]
        across = products([polynomials(x[k], degree + 1) for k in others], modes)
        found[tuple(modes)] += across.T @ (
            flux[start : start + step, None] * _primitives(x[axis], degree + 1)
        )
    return found[tuple(every[[*others, axis]])]


def _exactly(rows: Array, lack: Array) -> Iterator[Array]:
    q, inverse = orthonormalised(rows, CONDITION, EXACT_RIDGE * np.linalg.norm(rows))
    yield q[: len(rows)] @ (lack @ inverse)


def _nearly(rows: Array, lack: Array) -> Iterator[Array]:
    """By the normal equations, which is much less work, with ever more damping."""
    gram = rows.T @ rows
    for ridge in RIDGES:
        if cholesky(root := (gram + ridge * np.trace(gram) * np.eye(len(gram))).T):
            yield rows @ cho_solve((root, False), lack, check_finite=False)


def fitted(local: Array, weight: Array, wanted: Array, degree: int) -> tuple[Array, bool]:
    """The weights times the polynomial nearest 1 that gives these moments; and whether it does. Where that
    polynomial is negative, the weights are made small instead, and the fit is tried again."""
    table = products([polynomials(x, degree + 1) for x in local], total_degree(len(local), degree))
    for _ in range(STEPS):
        roots, lack, factor = np.sqrt(weight), wanted - weight @ table, np.ones(1)
        rows = roots[:, None] * table
        for change in (_exactly if len(local) < 3 else _nearly)(rows, lack):
            if (factor := 1 + change / roots).min() > 0:
                return weight * factor, True
        weight = weight * factor.clip(LEAST_FACTOR, 1 / LEAST_FACTOR)
    return weight, False


def thinned(x: Array, weight: Array, axes: list[int], count: int) -> tuple[Array, Array]:
    """A rule in the plane that has `count` points on each chord, along the second axis, and a line of chords
    for each node of the first. A few of its lines are kept, crowding towards the ends as Gauss nodes do."""
    degree, (lines, line) = 2 * count - 2, np.unique(x[axes[0]], return_inverse=True)
    if len(lines) < 2 * LINES[0] * count:
        return x, weight
    lo, hi = x[axes].min(axis=1, keepdims=True), x[axes].max(axis=1, keepdims=True)
    local, masses = 2 * (x[axes] - lo) / (hi - lo) - 1, np.bincount(line, weight)
    inner = polynomials(local[1], degree + 1) * weight[:, None]
    outer = polynomials(local[0, ::count], degree + 1)
    wanted = (outer.T @ inner.reshape(-1, count, degree + 1).sum(axis=1))[tuple(total_degree(2, degree))]
    for density in (own for own in LINES if len(lines) > 2 * own * count):
        angles = np.arccos(1 - 2 * (lines - lines[0]) / (lines[-1] - lines[0]))
        bins = np.unique((angles / np.pi * (density * count - 0.5)).astype(int), return_inverse=True)[1]
        factors, totals = np.zeros(len(lines)), np.bincount(bins, masses)
        chosen = np.cumsum(members := np.bincount(bins)) - (members + 1) // 2
        factors[chosen] = totals / masses[chosen]
        kept = factors[line] > 0
        found, exact = fitted(local[:, kept], (weight * factors[line])[kept], wanted, degree)
        if exact:
            return x[:, kept], found
    return x, weight
