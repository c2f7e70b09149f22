"""Dense least squares from a stream of blocks (Jᵀ, r). Memory is set by the columns alone."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from bumpcli.arrays import Array
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.system.threads import blas_for

Blocks = Iterable[tuple[Array, Array]]
MOST_HEIGHTS = 2_000  # beyond this, a linear solve is too dear to be made in passing
LEAST_RIDGE = 1e-12
RIDGE_PER_RESIDUAL = 3e-5
ROUNDING = 2e-15  # of JᵀJ's diagonal: adding this keeps it positive definite
PANEL = 32  # LAPACK's block size
HALVINGS = 10  # of a Newton step
FULL_GAIN, SHORT_GAIN = 0.9, 0.995  # go on while a step leaves less of the loss; a shortened one is excused
ADAM_RIDGE = 3e-3  # Adam cannot keep huge, cancelling heights in balance


def ridge_for(loss: float) -> float:
    """Wide bumps can cancel each other with huge heights. A ridge that falls with the residual keeps
    the heights moderate, and so the steps in the shapes long, without limiting the final accuracy."""
    return max(LEAST_RIDGE, RIDGE_PER_RESIDUAL * float(np.sqrt(loss)))


class NormalEquations:
    """JᵀJ by a symmetric update: fast, but it squares the condition number."""

    def __init__(self, blocks: Blocks, size: int) -> None:
        self.gram, self.slope = np.zeros((size, size), order="F"), np.zeros(size)
        for block, residual in blocks:
            with blas_for(size * block.size):
                self.gram = blas.dsyrk(1.0, block.T, 1.0, self.gram, trans=1, overwrite_c=True)
            self.slope += blas.dgemv(1.0, block.T, residual, trans=1)

    def factor(self, diagonal: Array) -> Array | None:
        """R with RᵀR = JᵀJ + diag(diagonal), or None if rounding has left that indefinite."""
        shifted = self.gram.copy(order="F")
        shifted[np.diag_indices_from(shifted)] += diagonal + ROUNDING * self.gram.diagonal()
        with blas_for(len(shifted) ** 3 / 6):
            factor, failed = lapack.dpotrf(shifted, overwrite_a=True, clean=False)
        return None if failed else factor


class Orthogonal:
    """The same by QR, at about 2.5 times the cost."""

    def __init__(self, blocks: Blocks, size: int) -> None:
        whole = triangle(blocks, np.zeros(size), np.zeros(size))
        self.triangle = np.asfortranarray(whole[:size, :size])
        self.slope = whole[:size, size] @ self.triangle

    def factor(self, diagonal: Array) -> Array | None:
        size = len(diagonal)
        return lapack.dtpqrt(size, min(PANEL, size), self.triangle, np.diag(np.sqrt(diagonal)))[0]


def solve(factor: Array, right: Array) -> Array:
    return lapack.dpotrs(factor, right)[0]


def triangle(blocks: Blocks, ridge: Array, now: Array) -> Array:
    """R of [J r], under the rows [diag(ridge), ridge · now]."""
    size = len(now)
    result = np.zeros((size + 1, size + 1), order="F")
    result[np.arange(size), np.arange(size)], result[:size, size] = ridge, ridge * now
    for block, residual in blocks:
        rows = np.vstack([block, residual]).T
        with blas_for(size * block.size / 2):
            result = lapack.dtpqrt(0, min(PANEL, size), result, rows, overwrite_a=True, overwrite_b=True)[0]
    return result


def solve_heights(objective: LeastSquares, ridge: float, steps: int = 1) -> float:
    """Set the heights and constants by Newton steps with backtracking. Gives the loss, with its ridge.

    One step is exact for a linear problem.
    """
    places, vector = objective.linear_places(), objective.vector()
    ridges = np.full(len(places), ridge)
    ridges[len(places) - len(objective.constants) :] = LEAST_RIDGE

    def loss_at(candidate: Array) -> float:
        objective.assign(candidate)
        loss = objective.loss() + float(np.sum((ridges * candidate[places]) ** 2))
        return loss if np.isfinite(loss) else np.inf

    loss = np.inf if objective.linear else loss_at(vector)
    for _ in range(1 if objective.linear else steps):
        before, whole = loss, triangle(objective.blocks(heights_only=True), ridges, vector[places])
        step = -solve_triangular(whole[:-1, :-1], whole[:-1, -1], check_finite=False)
        for length in 0.5 ** np.arange(HALVINGS):
            trial = vector.copy()
            trial[places] += length * step
            if (reached := loss_at(trial)) < loss:
                vector, loss = trial, reached
                break
        objective.assign(vector)
        if not loss < (FULL_GAIN if length == 1 else SHORT_GAIN) * before:
            break
    return loss
