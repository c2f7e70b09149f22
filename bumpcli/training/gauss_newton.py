"""Levenberg–Marquardt, with variable projection and iterated geodesic acceleration.

The loss has long curved valleys. Three things let a step follow one: the heights are not damped, and
are solved for afresh after each step; the step is bent by chord iterations, the first of which is the
geodesic correction; and QR takes over once rounding in JᵀJ would outweigh the damping.
"""

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.methods.objective import LeastSquares
from bumpcli.training.linear import NormalEquations, Orthogonal, ridge_for, solve, solve_heights

CHORD_ITERATIONS = 6
ATTEMPTS = 10
SUSPECT = 300.0  # so much damping is a sign of rounding, not of curvature


@dataclass
class GaussNewton:
    damping: float = 1.0  # as a multiple of the loss
    by_qr: bool = False

    def step(self, objective: LeastSquares) -> float:
        start, loss = objective.vector(), objective.loss()
        if not 0 < loss < np.inf:
            return loss
        ridge, penalty = ridge_for(loss), np.zeros(len(start))
        penalty[objective.model.height_places().ravel()] = ridge**2
        metric = loss / objective.strides**2
        metric[objective.model.height_places().ravel()] = 0
        system = (Orthogonal if self.by_qr else NormalEquations)(objective.blocks(), len(start))
        before = self.damping
        for _ in range(ATTEMPTS):
            damping = self.damping * metric
            if (factor := system.factor(damping + penalty)) is not None:
                step = -solve(factor, system.slope + penalty * start)
                objective.assign(start + _bent(objective, start, step, factor, damping, penalty))
                if solve_heights(objective, ridge) < loss + penalty @ start**2:
                    self.damping = max(self.damping / 2.5, 1e-8)
                    return objective.loss()
                objective.assign(start)
            self.damping = min(self.damping * 3, 1e12)
            if not self.by_qr and self.damping > SUSPECT and (loss < 1e-9 or factor is None):
                self.by_qr, self.damping = True, min(before, SUSPECT / 10)
                return self.step(objective)
        return loss

    def restart(self) -> None:
        self.damping, self.by_qr = min(self.damping, 10.0), False


def _bent(
    objective: LeastSquares, start: Array, step: Array, factor: Array, damping: Array, penalty: Array
) -> Array:
    """Iterate towards Jᵀr(start + step) + damping · step + ridge = 0, with J held at the start."""
    best, least = step, np.inf
    pull_back = objective.transpose()
    for iteration in range(CHORD_ITERATIONS + 1):
        objective.assign(start + step)
        residual = objective.residual()
        loss = residual @ residual + penalty @ (start + step) ** 2
        if loss < least:
            best, gain, least = step, 1 - loss / least, loss
        else:
            gain = 0
        if iteration == CHORD_ITERATIONS or (iteration > 1 and gain < 0.02) or not loss < 1e30:
            break
        objective.assign(start)
        step = step - solve(factor, pull_back(residual) + penalty * (start + step) + damping * step)
    return best
