"""Further bumps where a network's residual is large, and further points where bumps are narrow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import Spots
from bumpcli.networks.models.charts import Chart
from bumpcli.networks.models.expansion import Expansion

NARROWEST, WIDEST = 2e-5, 0.8  # in a chart's inputs
NEIGHBOURS = 6  # whose distance is the spacing of the points
ROUND, SHIFTED, TURNED = 0.4, 0.5, 0.3  # the shares of such bumps
SHIFT, TURN = 0.7, 0.5  # their standard deviations: in widths, and in slope
NEAR = 1.3  # a bump centred beyond this has no say inside the box
FEW_SPACINGS = 3  # a bump narrower than this needs points of its own
LONGEST = 0.7  # of a spot, in a chart's inputs


class Shapes(NamedTuple):
    centres: Array  # (count, dim), in a chart's inputs
    widths: Array  # standard deviations
    slopes: Array  # (count, dim - 1)


def near_the_residual(survey: LeastSquares, count: int, rng: np.random.Generator) -> Shapes:
    """Bumps of many sizes and shapes, centred on points drawn in proportion to their residual.

    None is much narrower than the spacing of the survey's points there, so none can hide between them.
    """
    from scipy.spatial import KDTree

    x = np.hstack([term.x for term in survey.terms])
    inputs, chances = (survey.chart.inputs(x).T, np.nan_to_num(survey.residual() ** 2, posinf=0) + 1e-300)
    centres = inputs[rng.choice(len(inputs), count, p=chances / chances.sum())]
    inside = inputs[survey.spans[0]]
    spacing = KDTree(inside).query(centres, [min(NEIGHBOURS, len(inside))])[0] + NARROWEST
    dim, floor = inputs.shape[1], np.minimum(spacing / 2, 0.5)
    powers = rng.random((count, dim))
    powers = np.where(rng.random((count, 1)) < ROUND, powers[:, :1] ** 1.5, powers)  # round, or of any aspect
    widths = floor * (WIDEST / floor) ** powers
    centres = centres + widths * rng.normal(0, SHIFT, centres.shape) * (rng.random((count, 1)) < SHIFTED)
    slopes = rng.normal(0, TURN, (count, dim - 1)) * (rng.random((count, 1)) < TURNED)
    return Shapes(centres, widths, slopes)


def spots(chart: Chart, model: Expansion, interior: int, points: int) -> Spots | None:
    """The bumps that are too narrow, in some direction, for evenly spread points to pin down."""
    centres, reach = model.centres, model.reach()
    lengths = np.linalg.norm(reach, axis=2, keepdims=True)
    near = (np.abs(centres) < NEAR).all(axis=1)
    narrow = near & (lengths.min(axis=(1, 2)) < FEW_SPACINGS * interior ** (-1 / model.dim))
    if not narrow.any():
        return None
    centres, reach = centres[narrow], (reach * np.minimum(1, LONGEST / lengths))[narrow]
    middle = chart.coordinates(centres.T)
    tips = [chart.coordinates((centres + 1e-3 * reach[:, j]).T) for j in range(model.dim)]
    return Spots(middle.T.copy(), np.stack([1e3 * (tip - middle).T for tip in tips], axis=1).copy(), points)


def at_the_residual(survey: LeastSquares, count: int, points: int, rng: np.random.Generator) -> Spots:
    """Around points that are drawn in proportion to their squared residual, as wide as the gaps there."""
    from scipy.spatial import KDTree

    x, box = np.hstack([term.x for term in survey.terms]), survey.chart.box
    chances = np.nan_to_num(survey.residual() ** 2, posinf=0) + 1e-300
    centres = x[:, rng.choice(len(chances), max(1, count), p=chances / chances.sum())]
    inside = box.unit(survey.terms[0].x).T
    gaps = KDTree(inside).query(box.unit(centres).T, [min(NEIGHBOURS, len(inside))])[0]
    return Spots(centres.T.copy(), gaps[:, :, None] * np.diag(box.size), points)
