"""Where two patches meet. A face's trace is written in functions that are orthonormal on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import Piece, Points
from bumpcli.numerics.polynomials import total_degree
from bumpcli.patches.basis import Basis, legendre_basis
from bumpcli.patches.stencils import Grid, Span, Test, digest
from bumpcli.patches.weak import cells

RANK = 1e-7  # on a curved face, a combination of polynomials that is smaller is no function of its own
LOW_SHARE = 0.27  # of a face's traces: the elimination on these alone takes a fiftieth of the work


class Side(NamedTuple):
    """One patch's view of a face. All is in the basis's own functions φ, and the trace's θ."""

    key: bytes
    moments: Array  # (traces, functions): the mean of θφ
    normals: Array  # on a flat face the outward normal (space,), and else `lifts`
    area: float  # per unit of the volume of the patch's box
    squares: Array  # (space,): the mean of nᵢ²

    @property
    def lifts(self) -> Array:
        """(space, functions, traces): the mean of φθnᵢ."""
        return self.normals if self.normals.ndim == 3 else self.normals[:, None, None] * self.moments.T

    @property
    def low(self) -> Array:
        """Which traces are low modes. On a curved face they are in no order of degree, and all count."""
        count = len(self.moments)
        return np.arange(count) < (count if self.normals.ndim == 3 else LOW_SHARE * count)


def _joined(degrees: Array, space: list[int], top: int) -> Array:
    """Which modes (axes, count) have a trace: those below the top degree, and those that are constant in
    space. Without a trace, these would be free wherever nothing is stored."""
    return (degrees.sum(axis=0) < top) | ~degrees[space].any(axis=0)


def whole_side(
    basis: Basis, space: list[int], axis: int, spans: tuple[Span, ...]
) -> tuple[bytes, Array, Array, float]:
    """On a rectangle, traces are Legendre polynomials of one degree less than the patch. Gives the key, the
    moments, the normal, and the rectangle's share of the patch's side."""
    grid = Grid(basis, spans)
    share = np.prod([(hi - lo) / 2 for k, (lo, hi) in enumerate(spans) if k != axis])
    moments = grid.matrix((0,) * basis.dim)[_joined(grid.degrees[:, : grid.rows], space, basis.degree)]
    return grid.key, moments, spans[axis][0] * (np.array(space) == axis), float(share)


def _spread(
    basis: Basis, boxes: tuple[Box, Box], space: list[int], x: Array, weight: Array
) -> tuple[list[cells.Points], Array]:
    """The points in each box; and the same in the least box around them."""
    both = [cells.Points.of(basis, box, space, x, weight) for box in boxes]
    lo, hi = both[0].local.min(axis=1, keepdims=True), both[0].local.max(axis=1, keepdims=True)
    return both, 2 * (both[0].local - lo) / np.maximum(hi - lo, 1e-9) - 1


def _sides(both: list[cells.Points], tests: Array, normal: Array) -> list[Side]:
    """`tests` (points, traces) are orthonormal columns. The normal (space, points or 1) leaves the first."""
    shares, sides = both[0].weight / both[0].weight.sum(), []
    for points, sign in zip(both, (1, -1), strict=True):
        table = np.sqrt(shares)[:, None] * cells.functions(points.basis, points.local)
        normals = sign * (normal[:, 0] if normal.shape[1] == 1 else table.T @ (normal[:, :, None] * tests))
        moments, squares = tests.T @ table, (normal**2 * shares).sum(axis=1)
        sides.append(
            Side(digest(moments.tobytes(), normals.tobytes()), moments, normals, points.weight.sum(), squares)
        )
    return sides


def flat_sides(
    basis: Basis,
    boxes: tuple[Box, Box],
    space: list[int],
    axis: int,
    points: Points,
    ends: tuple[float, float] = (1, -1),
) -> list[Side]:
    both, fitted = _spread(basis, boxes, space, *points)
    for own, end in zip(both, ends, strict=True):
        own.local[axis] = end
    free = [k for k in range(basis.dim) if k != axis]
    degrees = np.insert(total_degree(len(free), basis.degree), axis, 0, axis=0)
    kept = _joined(degrees, space, basis.degree)
    test = Test(fitted, both[0].weight / both[0].weight.sum(), free, basis.degree, kept)
    return _sides(both, test.functions, (ends[0] * (np.array(space) == axis))[:, None] * 1.0)


def interface_sides(basis: Basis, boxes: tuple[Box, Box], space: list[int], piece: Piece) -> list[Side]:
    """Between two materials.
    On a slanted or curved face, the traces are all that a patch's functions are there."""
    if np.count_nonzero(piece.normal.any(axis=1)) == 1:
        axis = int(piece.normal.any(axis=1).argmax())
        return flat_sides(
            basis, boxes, space, axis, Points(piece.x, piece.weight), (sign := piece.normal[axis, 0], -sign)
        )
    both, fitted = _spread(basis, boxes, space, piece.x, piece.weight)
    table = np.sqrt(both[0].weight)[:, None] * cells.functions(
        legendre_basis(basis.dim, basis.degree), fitted
    )
    columns, triangle = np.linalg.qr(table)
    turn, sizes, _ = np.linalg.svd(triangle, full_matrices=False)
    normal = np.repeat(piece.normal[space], len(table) // len(piece.weight), axis=1)
    return _sides(both, columns @ turn[:, sizes > RANK * sizes[0]], normal)
