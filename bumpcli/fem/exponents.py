"""The least power of the distance that a solution may go as, at a corner in the plane or an edge of a solid.

Around it, r^λ φ(θ) solves div(k grad u) = 0 if −(kφ′)′ = λ²kφ (Kellogg, 1974). The elements that meet there
are the intervals of that eigenproblem. With lumped masses, they give a small λ to some per cent.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem.corners import BETWEEN, holds
from bumpcli.fem.grid import Grid
from bumpcli.fem.system import Writer

Edge = tuple[int, ...]  # its nodes: one in the plane, and two in a solid


class Spoke(NamedTuple):
    """A side of an element, as seen from one of its edges."""

    node: int  # the one that is not on the edge
    face: int
    held: int


def _edges(writer: Writer, grid: Grid) -> Iterable[tuple[Edge, list[Spoke]]]:
    """One wherever materials meet, or walls that are held differently. No other is worse than a crack."""
    held, corners, around = holds(writer), grid.corners.tolist(), defaultdict(list)
    for element, side, face, outer in grid.sides.tolist():
        nodes = sorted(node for k, node in enumerate(corners[element]) if k != side)
        for edge, node in zip(combinations(nodes, grid.dim - 1), reversed(nodes), strict=True):
            around[edge].append(Spoke(node, face, held[face] if outer else BETWEEN))
    return {
        frozenset(own.face for own in spokes): (edge, spokes)
        for edge, spokes in around.items()
        if len({own.held for own in spokes}) > 1 or len(spokes) > 2
    }.values()


def _sectors(grid: Grid, edge: Edge) -> tuple[Array, Array, Array]:
    """The elements around it, each one's two other nodes, and the angle between those."""
    on = np.isin(grid.corners, edge)
    elements = np.flatnonzero(on.sum(axis=1) == len(edge))
    nodes = grid.corners[elements][~on[elements]].reshape(-1, 2)
    origin = grid.points[:, edge[0]]
    rays = grid.points.T[nodes] - origin
    for end in edge[1:]:
        along = grid.points[:, end] - origin
        rays -= (rays @ along)[..., None] * along / (along @ along)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    return elements, nodes, np.arccos((rays[:, 0] * rays[:, 1]).sum(axis=1).clip(-1, 1))


def _exponent(nodes: Array, angles: Array, stiffness: Array, fixed: Sequence[int]) -> float:
    names = np.unique(nodes)
    steps = (nodes[:, :1] == names).astype(float) - (nodes[:, 1:] == names)
    steps = steps[:, ~np.isin(names, fixed)]
    steps /= np.sqrt((stiffness * angles / 2) @ np.abs(steps))
    squares = np.linalg.eigvalsh(steps.T * (stiffness / angles) @ steps)
    return math.sqrt(abs(squares[0 if fixed else 1 :].min(initial=math.inf)))  # a constant does not count


def least_exponent(writer: Writer, grid: Grid, stiffnesses: Sequence[Array]) -> float:
    """`stiffnesses` has each element's k, for each unknown."""
    found = math.inf
    for edge, spokes in _edges(writer, grid):
        elements, nodes, angles = _sectors(grid, edge)
        most = max(own.held for own in spokes)
        fixed = [own.node for own in spokes if own.held == most > 0]
        for own in stiffnesses:
            stiffness = own[elements] if own[elements].all() else np.ones(len(elements))
            found = min(found, _exponent(nodes, angles, stiffness, fixed))
    return found
