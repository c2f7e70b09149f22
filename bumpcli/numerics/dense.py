"""Small dense factorisations, arranged so that nearly all their work is matrix products."""

import numpy as np
from scipy.linalg import lapack

from bumpcli.arrays import Array
from bumpcli.numerics.lapack import cholesky, householder, invert_triangle

PASSES = 5  # each divides the condition number by about a million
SHIFT = 1e-13  # of the diagonal, times the columns: enough to outweigh rounding in AᵀA
SMALL = 40  # columns up to which Householder's method is as fast


def orthonormalised(matrix: Array, condition: float, ridge: float = 0.0) -> tuple[Array, Array]:
    """Q and R⁻¹, Q being orthonormal to about `condition`² times rounding.

    A matrix that is not well conditioned first gets the further rows ridge · I, and Q then has them too.

    It is Cholesky's method on AᵀA, repeated while the matrix is worse conditioned than that (Fukaya and
    others' shifted CholeskyQR). On tall, narrow matrices it is several times faster than Householder's.
    """
    count = matrix.shape[1]
    if ridge:
        if count > SMALL:
            inverse = _inverse_root(gram := matrix.T @ matrix)
            if inverse is not None and _condition(inverse, gram) < condition:
                return matrix @ inverse, inverse
        matrix = np.vstack([matrix, ridge * np.eye(count)])
    q, inverse = matrix, None
    for _ in range(PASSES if count > SMALL else 0):
        step = _inverse_root(gram := q.T @ q)
        if shifted := step is None:
            step = _inverse_root(gram + np.diag(SHIFT * len(gram) * gram.diagonal()))
        if step is None:
            break
        q, inverse = q @ step, step if inverse is None else inverse @ step
        if not shifted and _condition(step, gram) < condition:
            return q, inverse
    packed, reflectors, _, _ = lapack.dgeqrf(matrix)
    inverse = np.triu(lapack.dtrtri(packed[: matrix.shape[1]])[0])
    return lapack.dorgqr(packed, reflectors, overwrite_a=True)[0], inverse


def _inverse_root(gram: Array) -> Array | None:
    if not cholesky(r := np.array(gram, order="F")):
        return None
    invert_triangle(r)
    return np.triu(r)


def _condition(inverse: Array, gram: Array) -> float:
    """About that of the matrix with its columns scaled."""
    return np.max(np.abs(inverse).max(axis=1) * np.sqrt(gram.diagonal()))


def triangle(matrix: Array) -> Array:
    """R of the QR factorisation. It overwrites the matrix."""
    if not matrix.size:
        return matrix[:0]
    householder(matrix := np.asfortranarray(matrix))
    return np.triu(matrix[: matrix.shape[1]])
