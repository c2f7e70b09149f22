"""Change a network's units: offer many new ones, and keep the most useful of old and new."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from bumpcli.arrays import Array
from bumpcli.networks.collocation import candidates
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.models.expansion import Expansion, GridArchitecture
from bumpcli.networks.optimizers.least_squares import triangle

IDLE = 1e-4  # of the loss: a unit that saves less is dropped
SHRINK = 0.6  # a child's width over its parent's, along the axis that is split
SPLIT = 0.6  # the chance that an axis is
OFFERED_HEIGHTS = 400  # of each kind of offer, unless that is over twice the units or under half


def offers(survey: LeastSquares, architecture: GridArchitecture, rng: np.random.Generator) -> Expansion:
    """New units at the residual, and as many children of the units that it lies under."""
    model = survey.model
    assert isinstance(model, Expansion)
    count = min(2 * len(model), max(OFFERED_HEIGHTS // model.outputs, len(model) // 2))
    centres, widths, slopes = candidates.near_the_residual(survey, count, rng)
    strangers = architecture.placed(centres, widths, model.outputs, slopes).measured_by_peak(model.by_peak)
    chances = _blame(survey, model)[model.removable()] + 1e-300
    parents = rng.choice(model.removable(), count, p=chances / chances.sum())
    return strangers.joined(_children(model, parents, rng))


def _blame(survey: LeastSquares, model: Expansion) -> Array:
    """For each unit, the squared residual that lies under it."""
    x = survey.chart.inputs(np.hstack([term.x for term in survey.terms]))
    shapes = np.abs(
        model.with_heights(np.ones((len(model), 1))).basis(x, ((0, ()),), np.ones((1, x.shape[1])))
    )
    shapes /= shapes.sum(axis=1, keepdims=True) + 1e-300
    shapes **= 2
    shapes /= shapes.sum(axis=0) + 1e-300
    return shapes @ np.nan_to_num(survey.residual() ** 2, posinf=0)


def _children(model: Expansion, parents: Array, rng: np.random.Generator) -> Expansion:
    """Narrower copies of these units, beside them. They keep the turn and the length that training found."""
    young, reach = model.only(parents), model.reach()[parents]
    reach = reach * np.minimum(1, 1 / np.linalg.norm(reach, axis=2, keepdims=True))
    shifts = np.einsum("us,usk->uk", rng.standard_normal(reach.shape[:2]), reach)
    factors = np.where(rng.random(shifts.shape) < SPLIT, SHRINK, 1.0)
    return young.moved(shifts, factors)


def most_useful(pool: LeastSquares, count: int, ridge: float) -> Array:
    """Backward elimination: drop the unit that the others best make up for, until `count` are left.

    Unlike picking the best one at a time, this keeps groups that help only together, as across a front.
    """
    model, now = pool.model, pool.vector()[pool.linear_places()]
    assert isinstance(model, Expansion)
    whole = triangle(pool.blocks(heights_only=True), np.full(len(now), ridge), now)
    inverse = lapack.dtrtri(whole[:-1, :-1])[0]
    heights, covariance = now - inverse @ whole[:-1, -1], blas.dgemm(1.0, inverse, inverse, trans_b=True)
    kept, open_ = np.ones(len(model), bool), np.isin(np.arange(len(model)), model.removable())
    while open_.sum() > 1:
        with np.errstate(all="ignore"):
            costs = (heights**2 / np.abs(covariance.diagonal()))[: model.heights.size]
        costs = np.where(open_, costs.reshape(len(model), -1).sum(axis=1), np.inf)
        unit = costs.argmin()
        if kept.sum() <= count and costs[unit] > IDLE * whole[-1, -1] ** 2:
            break
        kept[unit] = open_[unit] = False
        for k in range(unit * model.outputs, (unit + 1) * model.outputs):
            column = covariance[:, k].copy()
            heights -= column * heights[k] / column[k]
            covariance = blas.dger(-1 / column[k], column, column, a=covariance, overwrite_a=True)
    return np.flatnonzero(kept)
