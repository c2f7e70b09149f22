"""Add bumps where the residual is large, and drop those that do nothing."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from bumpcli.arrays import Array
from bumpcli.collocation.objective import LeastSquares
from bumpcli.collocation.points import Spots
from bumpcli.models import layouts
from bumpcli.models.bump import Bumps
from bumpcli.models.charts import Chart
from bumpcli.optimizers.least_squares import triangle

GRADING = 0.8  # how fast the spacing of a graded grid may change, per unit of length
IDLE = 1e-4  # of the loss: a bump that saves less is dropped
NARROWEST = 2e-5  # in a chart's inputs


def candidates(survey: LeastSquares, count: int, rng: np.random.Generator) -> Bumps:
    """Bumps of many sizes and shapes, centred on points drawn in proportion to their residual.

    None is much narrower than the spacing of the survey's points there, so none can hide between them.
    """
    from scipy.spatial import KDTree

    x = np.hstack([term.x for term in survey.terms])
    inputs, chances = (survey.chart.inputs(x).T, np.nan_to_num(survey.residual() ** 2, posinf=0) + 1e-300)
    centres = inputs[rng.choice(len(inputs), count, p=chances / chances.sum())]
    inside = inputs[survey.spans[0]]
    spacing = KDTree(inside).query(centres, [min(6, len(inside))])[0] + NARROWEST
    dim, floor = inputs.shape[1], np.minimum(spacing / 2, 0.5)
    powers = rng.random((count, dim))
    powers = np.where(rng.random((count, 1)) < 0.4, powers[:, :1] ** 1.5, powers)  # round, or of any aspect
    widths = floor * (0.8 / floor) ** powers
    centres = centres + widths * rng.normal(0, 0.7, centres.shape) * (rng.random((count, 1)) < 0.5)
    slopes = rng.normal(0, 0.5, (count, dim - 1)) * (rng.random((count, 1)) < 0.3)
    return Bumps.bells(centres, widths, survey.model.outputs, layouts.DEEP, slopes)


def graded(model: Bumps, inputs: Array, count: int) -> Bumps:
    """A grid of about `count` bumps whose rows crowd where the model, at these inputs, is steep."""
    dim, outputs = model.dim, model.outputs
    slots = tuple((u, axes) for axes in [(), *((k, k) for k in range(dim))] for u in range(outputs))
    jet = model.jet(inputs, slots).reshape(dim + 1, outputs, -1)
    bends = np.abs(jet[1:] / (jet[0].std(axis=1, keepdims=True) + 1e-3)).max(axis=1)
    rules = []
    for along, lengths in zip(inputs, 1 / np.sqrt(bends + 1), strict=True):
        order = np.argsort(along)
        x, lengths = np.r_[-1, along[order], 1], np.r_[1, lengths[order], 1]
        left = np.minimum.accumulate(lengths - GRADING * x) + GRADING * x
        right = (np.minimum.accumulate((lengths + GRADING * x)[::-1]))[::-1] - GRADING * x
        lengths = np.minimum(left, right)
        rules.append((x, lengths, np.r_[0, np.cumsum(np.diff(x) / lengths[1:])]))
    totals = np.array([rule[2][-1] for rule in rules])
    lines = []
    for (x, lengths, depth), rows in zip(
        rules, layouts.split_counts(count, totals + 3, least=4), strict=True
    ):
        beyond = min(2, (rows - 2) // 3)
        step = depth[-1] / (rows - 1 - 2 * beyond)
        wanted = step * (np.arange(rows) - beyond)
        spacing = step * np.interp(wanted, depth, lengths)
        centres = np.interp(wanted, depth, x) + (wanted - wanted.clip(0, depth[-1])) / step * spacing
        lines.append((centres, 1.35 * spacing))
    centres, widths = (
        np.stack(np.meshgrid(*part, indexing="ij")).reshape(dim, -1).T for part in zip(*lines, strict=True)
    )
    return Bumps.bells(centres, widths, outputs, layouts.DEEP)


def spots(chart: Chart, model: Bumps, interior: int, points: int) -> Spots | None:
    """The bumps that are too narrow, in some direction, for evenly spread points to pin down."""
    centres, reach = model.centres, model.reach()
    lengths = np.linalg.norm(reach, axis=2, keepdims=True)
    near = (np.abs(centres) < 1.3).all(axis=1)
    narrow = near & (lengths.min(axis=(1, 2)) < 3 * interior ** (-1 / model.dim))
    if not narrow.any():
        return None
    centres, reach = centres[narrow], (reach * np.minimum(1, 0.7 / lengths))[narrow]
    middle = chart.coordinates(centres.T)
    tips = [chart.coordinates((centres + 1e-3 * reach[:, j]).T) for j in range(model.dim)]
    return Spots(middle.T.copy(), np.stack([1e3 * (tip - middle).T for tip in tips], axis=1).copy(), points)


def choose(objective: LeastSquares, count: int, ridge: float) -> Array:
    """Keep `count` bumps at most, by dropping, one at a time, that whose loss the others best make up for.

    Unlike picking the best one at a time, this finds groups that help only together, as across a front.
    """
    outputs, now = objective.model.outputs, objective.vector()[objective.linear_places()]
    whole = triangle(objective.blocks(heights_only=True), np.full(len(now), ridge), now)
    inverse = lapack.dtrtri(whole[:-1, :-1])[0]
    heights, covariance = (now - inverse @ whole[:-1, -1], blas.dgemm(1.0, inverse, inverse, trans_b=True))
    units = objective.model.height_places().shape[0]
    kept = np.ones(units, bool)
    while kept.sum() > 1:
        with np.errstate(all="ignore"):
            costs = (heights**2 / np.abs(covariance.diagonal()))[: units * outputs]
        costs = np.where(kept, costs.reshape(units, outputs).sum(axis=1), np.inf)
        unit = costs.argmin()
        if kept.sum() <= count and costs[unit] > IDLE * whole[-1, -1] ** 2:
            break
        kept[unit] = False
        for k in range(unit * outputs, (unit + 1) * outputs):
            column = covariance[:, k].copy()
            heights -= column * heights[k] / column[k]
            covariance = blas.dger(-1 / column[k], column, column, a=covariance, overwrite_a=True)
    return np.flatnonzero(kept)
