"""Points and weights that integrate smooth functions over a place's part of a box, to many digits.

The box is sliced along one axis after another. Slices are spaced between the positions at which a wall
enters, leaves or turns, and crowd towards those, which takes the square roots out of the integrand.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import gauss
from bumpcli.patches.cuts import SAME, Cutter, Points
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.shapes import Box

SLICES = 1.6  # between two events, per Gauss node of a whole patch: crowding them costs that much


class Rule(NamedTuple):
    x: Array
    weight: Array  # in the problem's own units
    normal: Array


def rule(cutter: Cutter, place: Inside, box: Box, count: int) -> Rule:
    """`count` Gauss nodes serve each axis of a whole patch. A section that lies between two patches
    belongs to the upper one."""
    empty = Rule(np.zeros((len(box.lo), 0)), np.zeros(0), np.zeros((len(box.lo), 0)))
    for axis, (lo, hi) in place.bounds.items():
        box = box.between(axis, max(lo, box.lo[axis]), min(hi, box.hi[axis]))
    if np.any(box.size <= 0):
        return empty
    whole, slack = box, cutter.slack(box)
    for axis, value in place.fixed.items():
        last = box.hi[axis] >= cutter.domain.hi[axis] - slack[axis]
        if not box.lo[axis] - slack[axis] <= value < box.hi[axis] + slack[axis] * (1 if last else -1):
            return empty
        box = box.between(axis, *[np.clip(value, box.lo[axis] + slack[axis], box.hi[axis] - slack[axis])] * 2)
    if isinstance(place, Wall):
        parts = [
            _on_wall(cutter, replace(place, bounds={}), k, whole, box, count)
            for k in cutter.near(whole, closed=True)
        ]
        found = Rule(*map(np.hstack, zip(empty, *(part for part in parts if part), strict=True)))
    else:
        points = _filling(cutter, box, count)
        found = Rule(*points, np.zeros_like(points.x))
    for axis in (k for k in range(len(box.lo)) if k not in cutter.space and box.size[k] > 0):
        nodes, weights = gauss(count)
        x = np.repeat(found.x, count, axis=1)
        x[axis] = np.resize(box.lo[axis] + box.size[axis] * (nodes + 1) / 2, x.shape[1])
        found = Rule(
            x,
            np.outer(found.weight, box.size[axis] * weights).ravel(),
            np.repeat(found.normal, count, axis=1),
        )
    return found


def _events(cutter: Cutter, box: Box, axis: int) -> Array:
    found, others = [box.lo[axis], box.hi[axis]], [k for k in cutter.space if k != axis]
    for index in cutter.near(box, closed=True) if not cutter.plain else ():
        middle = np.clip((cutter.lo[index] + cutter.hi[index]) / 2, box.lo, box.hi)
        corners = list(product(*({box.lo[k], box.hi[k], middle[k]} for k in others)))
        x = np.repeat(middle[:, None], len(corners), axis=1)
        x[others] = np.array(corners).T
        found += [
            cutter.lo[index, axis],
            cutter.hi[index, axis],
            *cutter.surfaces[index].crossings(axis, x).ravel(),
        ]
    events = np.unique(np.clip(np.nan_to_num(found, nan=box.lo[axis]), box.lo[axis], box.hi[axis]))
    return events[np.diff(events, prepend=-np.inf) > SAME * box.size[axis]]


def _slices(cutter: Cutter, box: Box, axes: list[int], count: int) -> Points:
    """A rule over these axes. Its points lie midway along the others."""
    middle = box.at(np.full((len(box.lo), 1), 0.5))
    if not axes:
        return Points(middle, np.ones(1))
    axis, (nodes, weights) = (
        axes[0],
        gauss(2 * round(SLICES * count / 2)),
    )  # even: a wall may touch a side midway
    shares, weights = (1 + np.sin(np.pi * nodes / 2)) / 2, weights * np.cos(np.pi * nodes / 2) * np.pi / 2
    spans = list(pairwise(_events(cutter, box, axis)))
    positions = np.concatenate([a + (b - a) * shares for a, b in spans])
    lengths = np.concatenate([(b - a) * weights for a, b in spans])
    if len(axes) == 1:
        x = np.repeat(middle, len(positions), axis=1)
        x[axis] = positions
        return Points(x, lengths)
    inner = [_slices(cutter, box.between(axis, at, at), axes[1:], count) for at in positions]
    return Points(
        np.hstack([p.x for p in inner]),
        np.hstack([p.weight * w for p, w in zip(inner, lengths, strict=True)]),
    )


def _filling(cutter: Cutter, box: Box, count: int) -> Points:
    free, (nodes, weights) = [k for k in cutter.space if box.size[k] > 0], gauss(count)
    if not free or cutter.plain or not cutter.near(_thickened(cutter, box)).size:
        x, weight = cutter.lines(box, -1, nodes, weights)
        inside = cutter.region.touches(x) if not free else cutter.region.contains(x)
        return Points(x[:, inside], weight[inside] * box.size[free].prod())
    axis, lines = free[0], _slices(cutter, box, free[1:], count)
    line, start, stop = cutter.chords(box, axis, lines.x)
    x = np.repeat(lines.x[:, line], count, axis=1)
    x[axis] = (start[:, None] + np.outer(stop - start, (nodes + 1) / 2)).ravel()
    return Points(x, np.outer(lines.weight[line] * (stop - start), weights).ravel())


def _thickened(cutter: Cutter, box: Box) -> Box:
    return Box(box.lo - (box.size == 0) * SAME * cutter.domain.size / 4, box.hi)


def _on_wall(cutter: Cutter, wall: Wall, index: int, whole: Box, box: Box, count: int) -> Rule | None:
    if wall.owner not in (None, name := cutter.region.surfaces[index][0]) or name.startswith("outline["):
        return None
    surface, part, axis = cutter.surfaces[index], cutter.overlap(index, box), cutter.flat[index]
    if any(part.size[k] <= cutter.slack(whole)[k] for k in cutter.space if k != axis):
        return None
    if axis >= 0:
        slack = cutter.slack(whole)[axis]
        at = np.clip(part.lo[axis], whole.lo[axis] + slack, whole.hi[axis] - slack)
        pieces = [_filling(cutter, part.between(axis, at, at), count)]
    else:  # lines along each axis take the share nᵢ² of the area
        pieces = []
        for axis in cutter.space:
            lines = _slices(cutter, part, [k for k in cutter.space if k != axis], count)
            for along in surface.crossings(axis, lines.x):
                met = (along >= box.lo[axis]) & (along < box.hi[axis])
                x = lines.x[:, met]
                x[axis] = along[met]
                pieces.append(
                    Points(
                        x, lines.weight[met] * np.abs(surface.nearest(x)[1][axis]) * cutter.region.touches(x)
                    )
                )
    points = Points(*map(np.hstack, zip(*pieces, strict=True)))
    x, normal, keep = wall.select(surface, points.x)
    return Rule(x[:, keep], points.weight[keep], normal[:, keep])
