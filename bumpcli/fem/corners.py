"""Whether a point lies on an edge at which gradients grow without bound (Williams, 1952; Grisvard, 1985)."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import simplices
from bumpcli.fem.grid import Grid, Spots
from bumpcli.fem.system import Writer

KINK = np.sin(np.radians(12))  # two faces that meet at a smaller angle are taken to be tangent
ON = 1e-6  # a barycentric coordinate that is smaller is 0
BETWEEN = -1  # what a side between two materials holds


class Side(NamedTuple):
    normal: Array
    inwards: Array  # from the point, into the side
    face: int
    held: int  # how many components it holds, or BETWEEN


def holds(writer: Writer) -> dict[int, int]:
    """How many components each outer face holds."""
    return {face: len(law.values) + bool(law.projector) for faces, law in writer.laws for face in faces}


def _sides_through(writer: Writer, grid: Grid, element: int, local: Array) -> list[Side]:
    weights = simplices.barycentric(local)
    corners = grid.corners[grid.sides[:, 0]]
    spread = (corners[..., None] == grid.corners[element]) @ np.where(weights > ON, weights, 0)
    off = spread[np.arange(len(spread)), grid.sides[:, 1]]
    found, held, materials = [], holds(writer), np.array(writer.survey.layers)
    for row in np.flatnonzero((spread.sum(axis=1) > 1 - 4 * ON) & (off == 0)):
        own, side, face, outer = grid.sides[row].tolist()
        if not outer:
            nodes = np.delete(grid.corners[own], side)
            domains = grid.domains[np.isin(grid.corners, nodes).sum(axis=1) == len(nodes)]
            if not materials.size or not np.ptp(materials[:, domains], axis=1).any():
                continue
        middle = (np.arange(grid.dim + 1) != side) / grid.dim
        points = np.c_[spread[row], 0.99 * spread[row] + 0.01 * middle][:-1]
        spots = Spots(grid, np.array([own]), np.stack([points] * (grid.dim + 1), axis=1), np.array([side]))
        found.append(
            Side(
                spots.normal[:, 0, 0],
                spots.x[:, 0, 1] - spots.x[:, 0, 0],
                face,
                held[face] if outer else BETWEEN,
            )
        )
    return found


def is_sharp(writer: Writer, grid: Grid, element: int, local: Array) -> bool:
    solid = bool(writer.problem.vectors)
    for a, b in combinations(_sides_through(writer, grid, element, local), 2):
        cosine = float(a.normal @ b.normal)
        kinked, square = a.face != b.face and 1 - cosine**2 > KINK**2, abs(cosine) < KINK
        if BETWEEN in (a.held, b.held):
            sharp = kinked if a.held == b.held else not square or (solid and max(a.held, b.held) != 1)
        else:
            reentrant = kinked and a.normal @ b.inwards > 0
            clamped = solid and {a.held, b.held} >= {0} and max(a.held, b.held) >= grid.dim
            sharp = reentrant or (a.held != b.held and cosine > (-KINK if clamped else KINK))
        if sharp:
            return True
    return False
