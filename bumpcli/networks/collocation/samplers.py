"""Samplers choose the interior points. Each is called with a `Draw`, and gives an array (points,
coordinates)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.components import ComponentError
from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import INSIDE, Cloud
from bumpcli.networks.models.solutions import Piece
from bumpcli.rules import AT_LEAST_0, POSITIVE, setting
from bumpcli.states import Live

POOL = 10  # candidates for each point that is kept


class Draw:
    """What a sampler may know. Points are in the problem's own units."""

    def __init__(self, method: Collocation, cloud: Cloud, piece: Piece, constants: Array, step: int) -> None:
        self._method, self._cloud, self._piece, self._constants = method, cloud, piece, constants
        self.count, self.step, self.bounds = cloud.interior, step, np.array([cloud.box.lo, cloud.box.hi])
        self.rng = stream(cloud.seed, "sampler", cloud.draw)

    def even(self, count: int) -> Array:
        """About so many points, spread over the region."""
        cloud = replace(
            self._cloud, interior=count, chosen=None, spots=None, draw=int(self.rng.integers(2**31))
        )
        return cloud.sites(self._method.problem.interior, INSIDE).x.T

    def residuals(self, points: Array) -> Array:
        """The size of the equations' scaled residuals at each."""
        cloud = replace(self._cloud, chosen=np.array(points, float).T.copy())
        terms = [self._method.term(own, cloud, own.place) for own in self._method.problem.equations]
        rows = LeastSquares(terms, self._piece.chart, self._piece.model, self._constants).residual()
        return np.linalg.norm(rows.reshape(len(terms), -1), axis=0) * np.sqrt(len(points))


def sampled(
    sampler: Live, method: Collocation, cloud: Cloud, piece: Piece, constants: Array, step: int
) -> Array:
    """Shape (coordinates, points). Any that lie outside the region or the window of time are dropped."""
    found: Any = sampler.call("__call__", Draw(method, cloud, piece, constants, step))
    with sampler.source.blamed("gave no array of numbers"):
        points = np.array(found.detach().cpu().numpy() if hasattr(found, "detach") else found, float)
    if points.ndim != 2 or points.shape[1] != method.problem.dim:
        raise ComponentError(
            f"{sampler.source} gave the shape {points.shape}, not (points, {method.problem.dim})."
        )
    x = points.T[:, np.isfinite(points).all(axis=1)]
    x = x[:, method.problem.region.contains(x) & (np.abs(cloud.box.unit(x) - 0.5) <= 0.5).all(axis=0)]
    if not x.size:
        raise ComponentError(
            f"{sampler.source} gave no point in the region. Points are in the problem's own units."
        )
    return x.copy()


@dataclass(frozen=True)
class ResidualSampler:
    """The residual-based adaptive distribution of Wu, Zhu, Tan, Kartha and Lu (2023)."""

    power: float = setting(POSITIVE, 1.0)
    floor: float = setting(AT_LEAST_0, 1.0)

    def __call__(self, draw: Draw) -> Array:
        pool = draw.even(POOL * draw.count)
        size = np.nan_to_num(draw.residuals(pool), posinf=0)
        size = (size / (size.max() or 1)) ** self.power + np.finfo(float).eps
        density = size / size.mean() + self.floor
        return draw.rng.choice(pool, min(draw.count, len(pool)), replace=False, p=density / density.sum())
