"""Dense least squares from a stream of blocks (Jᵀ, r). Memory is set by the columns alone."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack

from bumpcli.arrays import Array
from bumpcli.system.threads import blas_for

Blocks = Iterable[tuple[Array, Array]]
ROUNDING = 2e-15  # of JᵀJ's diagonal: adding this keeps it positive definite
PANEL = 32  # LAPACK's block size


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
    """R of [J r], under the rows [diag(ridge), ridge · now].
    With several residuals, `now` has a column for each."""
    size, now = len(now), now.reshape(len(now), -1)
    result = np.zeros((size + now.shape[1],) * 2, order="F")
    result[np.arange(size), np.arange(size)], result[:size, size:] = ridge, ridge[:, None] * now
    for block, residual in blocks:
        rows = np.vstack([block, residual]).T
        with blas_for(size * block.size / 2):
            result = lapack.dtpqrt(0, min(PANEL, size), result, rows, overwrite_a=True, overwrite_b=True)[0]
    return result
