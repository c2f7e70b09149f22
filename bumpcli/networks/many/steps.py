"""Levenberg–Marquardt on fresh points. A step is kept only if it also helps at the next draw of points, so
the damping rises as soon as the steps begin to fit the draw itself."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from bumpcli.arrays import Array
from bumpcli.networks.many.cloud import Cloud
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.least_squares import ROUNDING
from bumpcli.networks.optimizers.objectives import squared
from bumpcli.system.threads import blas_for

HEIGHT_STRIDE = 30.0  # against a shape's: the model is linear in its heights, so they need little damping
CHORDS = 3  # iterations that bend a step along the valley of the loss; the first is the geodesic correction
CHORD_GAIN = 0.9  # one that leaves more of the loss is the last
ATTEMPTS = 5
RELAX, STIFFEN = 2.0, 3.0
DAMPINGS = 1e-6, 1e6  # as multiples of the loss


class System:
    """δ = −Jᵀ(JJᵀ + λ)⁻¹r = −(JᵀJ + λ)⁻¹Jᵀr, among the residuals or the weights, whichever are fewer."""

    def __init__(self, transposed: Array) -> None:
        self.transposed, self.dual = transposed, transposed.shape[1] < len(transposed)
        with blas_for(transposed.size * min(transposed.shape)):
            self.gram = blas.dsyrk(1.0, transposed.T, trans=int(not self.dual))

    def solver(self, damping: float) -> Callable[[Array], Array] | None:
        shifted = self.gram.copy(order="F")
        shifted[np.diag_indices_from(shifted)] += damping + ROUNDING * len(shifted) * self.gram.diagonal()
        with blas_for(len(shifted) ** 3 / 6):
            factor, failed = lapack.dpotrf(shifted, overwrite_a=True, clean=False)
        if failed:
            return None
        if self.dual:
            return lambda residual: -(self.transposed @ lapack.dpotrs(factor, residual)[0])
        return lambda residual: -lapack.dpotrs(factor, self.transposed @ residual)[0]


def moved(piece: Piece, change: Array) -> Piece:
    model = copy.copy(piece.model)
    model.weights = model.weights + change.reshape(model.weights.shape)
    return replace(piece, model=model)


def step(piece: Piece, cloud: Cloud, trial: Cloud, damping: float) -> tuple[Piece, float, Array]:
    """Gives the new piece, the damping for the next step, and the new residual at the `trial` points."""
    strides, loss = piece.model.strides().copy(), squared(cloud.first)
    strides[piece.model.height_places()] = HEIGHT_STRIDE
    transposed = cloud.jacobian(piece)
    transposed *= strides[:, None]
    system = System(transposed)
    for _ in range(ATTEMPTS):
        if solve := system.solver(damping * loss):
            best, least, change = piece, np.inf, solve(cloud.first)
            for chord in range(CHORDS + 1):
                residual = cloud.residual(candidate := moved(piece, strides * change))
                before = least
                if (found := squared(residual)) < least:
                    best, least = candidate, found
                if chord == CHORDS or not found < CHORD_GAIN * before:
                    break
                change = solve(residual - change @ transposed)
            if least < loss and squared(residual := trial.residual(best)) < squared(trial.first):
                return best, max(damping / RELAX, DAMPINGS[0]), residual
        damping = min(damping * STIFFEN, DAMPINGS[1])
    return piece, damping / STIFFEN ** (ATTEMPTS - 1), trial.first
