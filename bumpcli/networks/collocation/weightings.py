"""Weightings balance the loss. Each is called with the `Terms`, and gives a factor on each one's squared
residuals: a number, or an array with one for each of its points."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.components import ComponentError
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.rules import POSITIVE, real, setting, whole
from bumpcli.states import Live


class Terms:
    """What a weighting may know. Each list has an entry for each term, and the loss is the sum of all the
    squared residuals."""

    def __init__(self, objective: LeastSquares) -> None:
        self._objective, self._pull_back = objective, objective.transpose()
        self.names = [term.name for term in objective.terms]
        self.points = [term.x.T for term in objective.terms]
        self.residuals = [objective.last[span].copy() for span in objective.spans]
        self.time = objective.terms[0].problem.time  # its column among the points, if there is one

    def gradient_norms(self) -> Array:
        """Of each term's loss, in the weights."""
        objective, norms = self._objective, []
        for span, residual in zip(objective.spans, self.residuals, strict=True):
            rows = np.zeros(objective.count)
            rows[span] = 2 * residual
            norms.append(np.linalg.norm(self._pull_back(rows) * objective.strides))
        return np.array(norms)


def weighed(weighting: Live, objective: LeastSquares) -> Array:
    """The factor on each residual."""
    objective.point_weights = None
    terms = Terms(objective)
    found = weighting.call("__call__", terms)
    with weighting.source.blamed(f"must give a number or an array for each of {len(terms.names)} terms"):
        pairs = zip(found, terms.residuals, strict=True)
        factors = np.concatenate([np.broadcast_to(np.asarray(own, float), r.shape) for own, r in pairs])
    if np.isfinite(objective.last).all() and not ((factors >= 0) & (factors < np.inf)).all():
        raise ComponentError(f"{weighting.source} gave a weight that is negative, or not finite.")
    return np.sqrt(factors)


@dataclass
class GradientWeighting:
    """Each term's gradient is given the same norm (Wang, Sankaran, Wang and Perdikaris, 2023)."""

    memory: float = setting(real(lambda v: 0 <= v < 1, "a number from 0 to below 1"), 0.9)
    weights: Any = field(default=1.0, init=False)

    def __call__(self, terms: Terms) -> Array:
        norms = terms.gradient_norms()
        felt = norms > np.finfo(float).eps * norms.sum()  # a term that is met exactly keeps its weight
        balanced = np.where(felt, norms.mean() / np.where(felt, norms, 1), self.weights)
        self.weights = self.memory * self.weights + (1 - self.memory) * balanced
        return self.weights

    def state_dict(self) -> dict[str, Any]:
        return {"weights": self.weights}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.weights = state["weights"]


@dataclass(frozen=True)
class CausalWeighting:
    """A slice of time has the weight exp(-strictness · the loss before it) (Wang, Sankaran and
    Perdikaris, 2024)."""

    strictness: float = setting(POSITIVE, 100.0)
    slices: int = setting(whole(2, 10_000), 32)

    needs_time = True

    def __call__(self, terms: Terms) -> list[Array]:
        times = [points[:, terms.time] for points in terms.points]
        edges = np.linspace(min(map(np.min, times)), max(map(np.max, times)), self.slices + 1)
        slices = [np.searchsorted(edges, own) for own in times]  # the start is a slice of its own
        losses = np.bincount(np.concatenate(slices), np.concatenate(terms.residuals) ** 2, self.slices + 1)
        weights = np.exp(-self.strictness * (np.cumsum(losses) - losses))
        return [weights[own] for own in slices]
