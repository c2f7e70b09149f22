"""Levenberg–Marquardt, with variable projection and iterated geodesic acceleration.

The loss has long curved valleys. Three things let a step follow one: the heights are not damped, and
are solved for afresh after each step; the step is bent by chord iterations, the first of which is the
geodesic correction; and QR takes over once rounding in JᵀJ would outweigh the damping.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.networks.optimizers.least_squares import NormalEquations, Orthogonal, solve
from bumpcli.networks.optimizers.objectives import SumOfSquares
from bumpcli.networks.optimizers.projection import RIDGE_PER_RESIDUAL, ridge_for, solve_heights
from bumpcli.plans.parts import Algorithm, Schedule, Tuning

CHORD_ITERATIONS = 6  # each costs a residual, far less than the Jacobian that it saves
CHORD_GAIN = 0.02  # an iteration that lowers the loss by a smaller fraction is the last
ATTEMPTS = 10  # at one step, with rising damping
RELAX, STIFFEN = 2.5, 3  # the factors on the damping after a success and after a failure
LEAST_DAMPING, MOST_DAMPING = 1e-8, 1e12  # beyond these it has no further effect
RESTART_DAMPING = 10.0  # new parameters deserve a bold step again
SUSPECT = 300.0  # so much damping is a sign of rounding, not of curvature
ROUNDED_LOSS = 1e-9  # below this, JᵀJ has few digits left
OVERFLOWING = 1e30  # a trial with such a loss is not worth bending


@dataclass
class GaussNewton(Optimizer):
    damping: float = 1.0  # as a multiple of the loss
    by_qr: bool = False
    ridge: float = RIDGE_PER_RESIDUAL  # on the heights, per unit of residual

    def step(self, objective: SumOfSquares) -> float:
        start, loss = objective.vector(), objective.loss()
        if not 0 < loss < np.inf:
            return loss
        ridge, free, heights = ridge_for(loss, self.ridge), objective.strides > 0, objective.height_places()
        penalty, metric = np.zeros(len(start)), loss / np.where(free, objective.strides, 1) ** 2
        penalty[heights], metric[heights] = ridge**2, 0
        if objective.bounds is not None:
            free &= ~_pressing(objective, objective.bounds)
        blocks = objective.blocks() if free.all() else ((block[free], r) for block, r in objective.blocks())
        system = (Orthogonal if self.by_qr else NormalEquations)(blocks, int(free.sum()))
        before = self.damping
        for _ in range(ATTEMPTS):
            damping = self.damping * metric
            if (factor := system.factor((damping + penalty)[free])) is not None:
                inverse = partial(_solved, factor, free)
                step = np.zeros(len(start))
                step[free] = -solve(factor, system.slope + (penalty * start)[free])
                objective.assign(start + _bent(objective, start, step, inverse, damping, penalty))
                if solve_heights(objective, ridge) < loss + penalty @ start**2:
                    self.damping = max(self.damping / RELAX, LEAST_DAMPING)
                    return objective.loss()
                objective.assign(start)
            self.damping = min(self.damping * STIFFEN, MOST_DAMPING)
            if not self.by_qr and self.damping > SUSPECT and (loss < ROUNDED_LOSS or factor is None):
                self.by_qr, self.damping = True, min(before, SUSPECT / 10)
                return self.step(objective)
        return loss

    def restart(self) -> None:
        self.damping, self.by_qr = min(self.damping, RESTART_DAMPING), False


@dataclass(frozen=True)
class GaussNewtonAlgorithm(Algorithm):
    schedule = Schedule(steps=2_000, tolerance=1e-6, patience=30, look_every=1, prune_every=10, renew_every=5)
    second_order = True

    def start(self, tuning: Tuning) -> GaussNewton:
        return GaussNewton()


def _pressing(objective: SumOfSquares, bounds: Array) -> Array:
    """The numbers that the gradient pushes against their bounds. They are left out of the step."""
    vector, slope = objective.vector(), objective.transpose()(objective.residual())
    return ((vector <= bounds[0]) & (slope > 0)) | ((vector >= bounds[1]) & (slope < 0))


def _solved(factor: Array, free: Array, right: Array) -> Array:
    found = np.zeros(len(right))
    found[free] = solve(factor, right[free])
    return found


def _bent(
    objective: SumOfSquares,
    start: Array,
    step: Array,
    inverse: Callable[[Array], Array],
    damping: Array,
    penalty: Array,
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
        if iteration == CHORD_ITERATIONS or (iteration > 1 and gain < CHORD_GAIN) or not loss < OVERFLOWING:
            break
        objective.assign(start)
        step = step - inverse(pull_back(residual) + penalty * (start + step) + damping * step)
    return best
