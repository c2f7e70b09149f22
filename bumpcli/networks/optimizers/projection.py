"""Variable projection (Golub and Pereyra): a model is linear in its heights, so those are solved for.

What is left is a loss in the shapes alone.
Since the heights are optimal, its gradient is that at fixed heights.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from bumpcli.arrays import Array
from bumpcli.networks.optimizers.least_squares import triangle
from bumpcli.networks.optimizers.objectives import OfWeights, SumOfSquares
from bumpcli.problems.expressions.symbols import Slots

MOST_HEIGHTS = 2_000  # beyond this, a linear solve is too dear to be made in passing
LEAST_RIDGE = 1e-12
RIDGE_PER_RESIDUAL = 3e-5
ADAM_RIDGE = 3e-3  # Adam cannot keep huge, cancelling heights in balance
HALVINGS = 10  # of a Newton step
FULL_GAIN, SHORT_GAIN = 0.9, 0.995  # go on while a step leaves less of the loss; a shortened one is excused


def ridge_for(loss: float, per_residual: float = RIDGE_PER_RESIDUAL) -> float:
    """Wide bumps can cancel each other with huge heights. A ridge that falls with the residual keeps
    the heights moderate, and so the steps in the shapes long, without limiting the final accuracy."""
    return max(LEAST_RIDGE, per_residual * float(np.sqrt(loss)))


def best_change(blocks: Iterable[tuple[Array, Array]], ridges: Array, now: Array) -> Array:
    """The d with the least ‖r + Jd‖² + ‖ridges · (now + d)‖².
    With several residuals, it has a column for each."""
    whole, size = triangle(blocks, ridges, now), len(now)
    return -solve_triangular(whole[:size, :size], whole[:size, size:], check_finite=False).reshape(now.shape)


def heights_for(features: Array, wanted: Array, ridge: float) -> Array:
    """(rows, features): those that fit each row of `wanted` best."""
    count = len(features)
    return best_change([(features, -wanted)], np.full(count, ridge), np.zeros((count, len(wanted)))).T


def solve_heights(objective: SumOfSquares, ridge: float, steps: int = 1) -> float:
    """Set the heights and constants by Newton steps with backtracking. Gives the loss, with its ridge.

    One step is exact for a linear problem.
    """
    places, vector = objective.linear_places(), objective.vector()
    ridges = np.full(len(places), ridge)
    ridges[len(objective.height_places()) :] = LEAST_RIDGE

    def loss_at(candidate: Array) -> float:
        objective.assign(candidate)
        loss = objective.loss() + float(np.sum((ridges * candidate[places]) ** 2))
        return loss if np.isfinite(loss) else np.inf

    if not len(places):
        return loss_at(vector)
    loss = np.inf if objective.linear else loss_at(vector)
    for _ in range(1 if objective.linear else steps):
        before, step = loss, best_change(objective.blocks(heights_only=True), ridges, vector[places])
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


class Functional(NamedTuple):
    """Σ c · jet, at some of the points of a row."""

    x: Array
    slots: Slots
    c: Array
    span: slice


class Projected(OfWeights):
    """The least ‖heights · F - wanted‖² + ridge² ‖heights‖², where F holds the functionals of each
    feature."""

    def __init__(self, model: Any, functionals: Sequence[Functional], wanted: Array, ridge: float) -> None:
        super().__init__(model)
        self.functionals, self.wanted, self.ridge = functionals, wanted, ridge

    def features(self) -> tuple[Array, Callable[[Array], Array]]:
        """F, shape (features, points), and a ↦ ∂/∂θ of Σ a · F."""
        found = [self.model.of_features(own.x, own.slots, own.c) for own in self.functionals]
        features = np.zeros((len(found[0][0]), self.wanted.shape[1]))
        for own, (part, _) in zip(self.functionals, found, strict=True):
            features[:, own.span] += part

        def pull_back(a: Array) -> Array:
            pairs = zip(self.functionals, found, strict=True)
            return np.sum([pull(a[:, own.span]) for own, (_, pull) in pairs], axis=0)

        return features, pull_back

    def gradient(self) -> tuple[float, Array]:
        features, pull_back = self.features()
        heights = heights_for(features, self.wanted, self.ridge)
        residual = heights @ features - self.wanted
        loss = np.sum(residual**2) + self.ridge**2 * np.sum(heights**2)
        return float(loss), pull_back(2 * heights.T @ residual)
