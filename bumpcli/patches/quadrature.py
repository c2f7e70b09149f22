"""Integrate over a place's part of a box, and test that quadrature by the divergence theorem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import SAME, Cutter
from bumpcli.geometry.places import Inside, Wall
from bumpcli.numerics.polynomials import gauss, total_degree
from bumpcli.patches.tree import Tree

TESTED_DEGREE = 2  # of the polynomials in the test
MEASURING = 10  # nodes, for seven digits


class Rule(NamedTuple):
    x: Array
    weight: Array  # in the problem's own units
    normal: Array


def section(place: Inside, box: Box) -> Box | None:
    """The part of the box within a place's bounds, flat where the place holds a coordinate. A section that
    lies between two boxes belongs to the upper one."""
    slack, domain = SAME * box.size, place.region.domain
    for axis, (lo, hi) in place.bounds.items():
        box = box.between(axis, max(lo, box.lo[axis]), min(hi, box.hi[axis]))
    if np.any(box.size <= slack):
        return None
    for axis, value in place.fixed.items():
        last = box.hi[axis] >= domain.hi[axis] - slack[axis]
        if not box.lo[axis] - slack[axis] <= value < box.hi[axis] + slack[axis] * (1 if last else -1):
            return None
        box = box.between(axis, *[np.clip(value, box.lo[axis], np.nextafter(box.hi[axis], -np.inf))] * 2)
    return box


def rule(cutter: Cutter, place: Inside, box: Box, count: int) -> Rule:
    """`count` Gauss nodes serve each axis of a whole box."""
    parts = [Rule(np.zeros((len(box.lo), 0)), np.zeros(0), np.zeros((len(box.lo), 0)))]
    if (part := section(place, box)) is None:
        return parts[0]
    if isinstance(place, Wall):
        for piece in cutter.walls(part, count, exact=True):
            keep = piece.on(place)
            parts.append(Rule(piece.x[:, keep], piece.weight[keep], piece.normal[:, keep]))
    else:
        points = cutter.filling(part, count, exact=True)
        parts.append(Rule(*points, np.zeros_like(points.x)))
    x, weight, normal = map(np.hstack, zip(*parts, strict=True))
    for axis in (k for k in range(len(box.lo)) if k not in cutter.space and part.size[k] > 0):
        nodes, weights = gauss(count)
        x, normal = np.repeat(x, count, axis=1), np.repeat(normal, count, axis=1)
        x[axis] = np.resize(part.lo[axis] + part.size[axis] * (nodes + 1) / 2, x.shape[1])
        weight = np.outer(weight, part.size[axis] * weights).ravel()
    return Rule(x, weight, normal)


def measure(cutters: Sequence[Cutter], place: Inside) -> float:
    """A place's volume or area in space."""
    domain, space = place.region.domain, cutters[0].space
    own = replace(place, fixed={}, bounds={k: ends for k, ends in place.bounds.items() if k in space})
    total = sum(rule(cutter, own, domain, MEASURING).weight.sum() for cutter in cutters)
    return float(total / np.delete(domain.size, space).prod())


def defect(cutters: Sequence[Cutter], tree: Tree, count: int) -> float:
    """By how much ∫∇q = ∮q n fails on the patches, for a few polynomials q, over the area of all walls.

    The boundary is made of the walls and of the faces that the tree really has. So a wall that is lost or
    counted twice shows here, and so does a missing patch, a missing face or a poor rule of `count` nodes.
    To that is added the error of any polygon that stands for a curve.
    """
    space, area = cutters[0].space, 0.0
    if cutters[0].plain:
        return 0.0
    powers = total_degree(len(space), TESTED_DEGREE)[:, :, None]
    gaps = np.zeros((len(tree), len(space), powers.shape[1]))
    depths = np.delete(tree.size / tree.box.size, space, axis=1).prod(axis=1)

    def monomials(leaf: int, x: Array, lowered: Array | int = 0) -> Array:
        return (tree[leaf].unit(x)[space, None] ** np.maximum(powers - lowered, 0)).prod(axis=0)

    counts = [TESTED_DEGREE if cutters[zone].clear(tree[k]) else count for k, zone in enumerate(tree.zone)]
    for leaf, zone in enumerate(tree.zone):
        x, weight = cutters[zone].filling(tree[leaf], counts[leaf], exact=True)
        for k, step in enumerate(np.eye(len(space), dtype=int)[:, :, None, None]):
            gaps[leaf, k] -= powers[k, :, 0] * (monomials(leaf, x, step) @ weight) / tree.size[leaf, space[k]]
        for piece in cutters[zone].walls(tree[leaf], counts[leaf], exact=True):
            gaps[leaf] += (piece.normal[space] * piece.weight) @ monomials(leaf, piece.x).T
            area += depths[leaf] * piece.weight.sum()
    for k, axis in enumerate(space):
        for below, above, lo, hi in zip(*tree.faces(axis)[1:], strict=True):
            (x, weight), _ = cutters[tree.zone[below]].face(
                tree[below], tree[above], axis, min(counts[below], counts[above]), True
            )
            for leaf, sign in ((below, 1), (above, -1)):
                share = np.delete((hi - lo) / tree.size[leaf], space).prod()
                gaps[leaf, k] += sign * share * monomials(leaf, x) @ weight
    coarseness = max(getattr(shape, "coarseness", 0.0) for shape in cutters[0].shapes)
    return float(depths @ np.abs(gaps).max(axis=(1, 2)) / area) + coarseness
