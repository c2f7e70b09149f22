"""A closed outline of corners (count, 2): where it crosses itself, and a smooth curve through it."""

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import overlapping

GENTLE = 0.5  # radians: points that turn by less than this resolve the curve, and a quintic can be trusted
COARSENESS = 2e-7  # of a smooth curve's length: by so much the polygon that stands for it may be longer
SIDES = 512, 16_384  # the least and the most of that polygon


def distinct(corners: Array) -> Array:
    """Without those that repeat the next, as the last often repeats the first. A side that is parallel to
    an axis but for rounding is made so."""
    corners = corners.copy()
    for values in corners.T:
        order = np.argsort(values)
        new = np.diff(values[order], prepend=-np.inf) > 1e-13 * np.abs(corners).max()
        values[order] = values[order][new][np.cumsum(new) - 1]
    return corners[(np.roll(corners, -1, axis=0) != corners).any(axis=1)]


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def crossing(corners: Array) -> Array | None:
    """A point at which two sides cross, or the outline passes through one of its own corners to the other
    side. Sides may touch."""
    ends = np.roll(corners, -1, axis=0)
    a, b = overlapping(np.minimum(corners, ends), np.maximum(corners, ends))
    edges, slack = ends - corners, 1e-12 * np.ptp(corners, axis=0).max()
    lengths = np.linalg.norm(edges, axis=1)
    sides = [
        [_cross(edges[k], points[other] - corners[k]) / lengths[k] for points in (corners, ends)]
        for k, other in ((a, b), (b, a))
    ]
    apart = [(np.minimum(*both) < -slack) & (np.maximum(*both) > slack) for both in sides]
    for k in np.flatnonzero(apart[0] & apart[1])[:1]:
        start, end = (side[k] for side in sides[0])
        return corners[b[k]] + edges[b[k]] * start / (start - end)
    for own, other, (start, _) in zip((a, b), (b, a), sides, strict=True):
        along = ((corners[other] - corners[own]) * edges[own]).sum(axis=1) / lengths[own]
        on = (np.abs(start) <= slack) & (along >= -slack) & (along < lengths[own] - slack)
        k, j = own[on], other[on]
        behind = np.where((along[on] <= slack)[:, None], -edges[k - 1], -edges[k])
        rays = np.array([behind, -edges[j - 1], edges[j]])
        back, before, after = np.arctan2(_cross(edges[k], rays), (edges[k] * rays).sum(axis=2)) % (2 * np.pi)
        apart_ = np.abs(np.sin(np.array([before, after, before - back, after - back]) / 2)).min(axis=0) > 1e-9
        for corner in j[apart_ & ((before < back) != (after < back))][:1]:
            return corners[corner]
    return None


def turns(corners: Array) -> Array:
    """The angle at each corner, in radians from straight on."""
    ahead, behind = np.roll(corners, -1, axis=0) - corners, corners - np.roll(corners, 1, axis=0)
    return np.abs(np.arctan2(_cross(behind, ahead), (behind * ahead).sum(axis=1)))


def coarseness(corners: Array) -> float:
    """The share by which a polygon is longer than a smooth curve that keeps its area."""
    return float(np.mean(turns(corners) ** 2) / 24)


def smoothed(points: Array) -> Array:
    """The corners of a fine polygon along a periodic spline, in its own arc length, through the points.
    Each is moved out by two thirds of a side's sagitta, so that the sides cut off as much as they add."""
    from scipy.interpolate import make_interp_spline

    closed, degree = np.vstack([points, points[:1]]), 5 if turns(points).max() < GENTLE else 3
    steps = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    for _ in range(4):
        knots = np.r_[0, np.cumsum(steps)]
        curve = make_interp_spline(knots, closed, degree, bc_type="periodic")
        speeds = np.linalg.norm(curve(knots[:-1, None] + np.outer(steps, nodes + 1) / 2, 1), axis=2)
        steps = steps * (speeds @ weights) / 2
    count = SIDES[0]
    for _ in range(2):
        corners = curve(np.arange(count) / count * knots[-1])
        count = int(np.clip(count * np.sqrt(coarseness(corners) / COARSENESS), *SIDES))
    return distinct(corners - (np.roll(corners, 1, axis=0) - 2 * corners + np.roll(corners, -1, axis=0)) / 12)
