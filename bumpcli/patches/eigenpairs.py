"""Eigenpairs on one tree, by subspace iteration with the shifted inverse.

With rows r(u; λ) = A u − λ B u and the factors of A − σB, a Gauss–Newton step on r(u; λ) gives
(λ − σ) T u, where T = (A − σB)⁺ B. T's largest eigenvalues, 1/(λ − σ), belong to the λ nearest the shift.
A whole block of vectors is iterated, so a repeated eigenvalue is found as often as it occurs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.iterates import Iterate
from bumpcli.patches.newton import Solved

MOST_SWEEPS = 40
CLUSTER = 1e-5  # eigenvalues this close, beside their distance from the shift, count as one repeated


class Eigenpairs(NamedTuple):
    values: Array  # nearest the shift first
    vectors: Array  # (count, leaves, unknowns, functions), each of mean square 1
    left: float  # how far the wanted ones are from converged
    imaginary: float  # their largest imaginary part, beside their distance from the shift


def flattened(solved: Solved, vectors: Array) -> Array:
    """Rows whose dot products are mean products over the region."""
    layout = solved.layout
    roots = np.sqrt(layout.volumes)[:, None, None]
    return np.array([(layout.orthonormal(vector) * roots).ravel() for vector in vectors])


def orthonormal(solved: Solved, vectors: Array) -> Array:
    triangle = np.linalg.qr(flattened(solved, vectors).T, mode="r")
    return np.tensordot(np.linalg.pinv(triangle, rcond=1e-15).T, vectors, 1)


def eigenpairs(
    solved: Solved, vectors: Array, guesses: Array, wanted: int, goal: float
) -> tuple[Eigenpairs, int]:
    """`solved` holds the factors at the shift. Also gives the number of solves that it took."""
    system, shift, none = solved.system, solved.system.weights.eigenvalue, np.zeros(0)
    for sweep in range(1, MOST_SWEEPS + 1):
        vectors, images = orthonormal(solved, vectors), np.empty_like(vectors)
        for k, (vector, guess) in enumerate(zip(vectors, guesses, strict=True)):
            step = system.step(solved.elimination, system.residual(Iterate(vector, none), guess))
            images[k] = (vector + step.coefficients) / (guess - shift)
        rows, image_rows = flattened(solved, vectors), flattened(solved, images)
        ritz, mixes = np.linalg.eig(rows @ image_rows.T)
        order = np.argsort(-np.abs(ritz), kind="stable")
        ritz, mixes = ritz[order], np.where(ritz.imag < 0, mixes.imag, mixes.real)[:, order]
        mixes /= np.linalg.norm(mixes, axis=0)
        guesses = shift + 1 / np.where(ritz.real == 0, 1e-300, ritz.real)
        outside = mixes.T @ (image_rows - (image_rows @ rows.T) @ rows)
        left = float(np.max(np.linalg.norm(outside, axis=1)[:wanted] / np.abs(ritz[:wanted])))
        vectors = np.tensordot(mixes.T, images, 1) / np.abs(ritz)[:, None, None, None]
        if left < goal and sweep > 1:
            break
    imaginary = float(np.max(np.abs(ritz.imag / ritz)[:wanted]))
    for cluster in np.split(
        np.arange(len(ritz)), 1 + np.flatnonzero(np.abs(np.diff(ritz.real)) > CLUSTER * np.abs(ritz[1:]))
    ):
        vectors[cluster] = orthonormal(solved, vectors[cluster])
    return Eigenpairs(guesses, vectors, left, imaginary), sweep * len(vectors)
