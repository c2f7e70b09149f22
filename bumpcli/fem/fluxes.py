"""The flux through a wall, better than the solution's gradient gives it.

Where the wall's law gives it, that is exact. Where the wall holds the unknown, it is the reaction that
balances all forces. That is continuous, so the part of F·n that is not, as across an edge, is added to it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.grid import Spots
from bumpcli.fem.solution import Elements
from bumpcli.fem.system import Writer
from bumpcli.geometry.places import Inside

MADE_OF = 1e-6  # an integrand whose slopes are so near to those of the fluxes is made of them


class Fluxes:
    def __init__(self, writer: Writer, solution: Elements, count: int) -> None:
        self.writer, self.survey, self.solution, self.grid = writer, writer.survey, solution, solution.grid
        self.local, self.weight = simplices.gauss(self.grid.dim - 1, count)
        self.through, self.faces = writer.balance.through_walls.expressions, self.grid.sides[:, 2]

    def _at(self, expressions: list[Expr], spots: Spots, t: float) -> Array:
        values = reading.values_at(self.survey, self.solution, spots, t, expressions)
        return np.array([np.broadcast_to(values[own], spots.x.shape[1:]) for own in expressions])

    def correction(self, integrand: Expr, place: Inside, t: float) -> Array | float:
        """What the better fluxes add to an integrand, at the Gauss points of a wall."""
        rows = reading.rows_of(self.survey, self.grid, place)
        spots, count = self.grid.on_sides(rows, self.local), len(self.through)
        gradients = [s for own in self.writer.balance.operands for s in own[1:]]
        slopes = self._at([own.diff(s) for own in (integrand, *self.through) for s in gradients], spots, t)
        slopes = np.moveaxis(slopes.reshape(1 + count, len(gradients), *slopes.shape[1:]), (0, 1), (2, 3))
        lengths = np.linalg.norm(slopes[..., 1:, :], axis=3, keepdims=True) + 1e-300
        wanted, fluxes = slopes[..., :1, :], slopes[..., 1:, :] / lengths
        factors = np.linalg.solve(fluxes @ fluxes.mT + 1e-14 * np.eye(count), fluxes @ wanted.mT)
        if np.abs(factors.mT @ fluxes - wanted).max() > MADE_OF * np.abs(wanted).max():
            return 0.0
        used = np.flatnonzero(np.abs(factors).max(axis=(0, 1, 3)) > MADE_OF * np.abs(factors).max())
        return sum((factors / lengths)[..., k, 0] * self._change(k, rows, t)[rows] for k in used.tolist())

    def _change(self, k: int, wanted: Array, t: float) -> Array:
        """(sides, points), in the flux of one unknown."""
        found = np.zeros((len(self.faces), len(self.weight)))
        for faces, law in self.writer.laws:
            rows = wanted[np.isin(self.faces[wanted], faces)]
            if rows.size and k not in law.reacting:
                found[rows] = self._at(
                    [law.flux[k] - self.through[k]], self.grid.on_sides(rows, self.local), t
                )[0]
        rows, spots, table, mass = self._holding[k]
        if np.isin(wanted, rows).any():
            weight = (spots.measure * self.weight).ravel()
            smooth = table @ mass.solve(table.T @ (weight * self._at([self.through[k]], spots, t).ravel()))
            reaction = spots.combined(self.solution.nodal(spots.elements, t)[[len(self.through) + k]])[0]
            found[rows] = reaction - smooth.reshape(reaction.shape)
        return found

    @cached_property
    def _holding(self) -> list[tuple[Array, Any, Any, Any]]:
        """For each unknown: the sides that hold it, their points, their nodes' functions there, and the
        factors of those functions' mass matrix."""
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        grid = self.grid
        found: dict[tuple[int, ...], tuple[Array, Any, Any, Any]] = {}
        held = [
            tuple(f for faces, law in self.writer.laws if k in law.reacting for f in faces)
            for k in range(len(self.through))
        ]
        for faces in set(held):
            rows = np.flatnonzero(np.isin(self.faces, faces))
            if not rows.size:
                found[faces] = rows, None, None, None
                continue
            spots = grid.on_sides(rows, self.local)
            own = simplices.counts(grid.dim, grid.degree).T[spots.which] == 0
            nodes = np.unique(grid.cells[spots.elements][own], return_inverse=True)[1].reshape(
                len(rows), 1, -1
            )
            values = (
                simplices.functions(grid.degree, spots.local)[spots.which]
                .mT[own]
                .reshape(len(rows), nodes.shape[2], -1)
                .mT
            )
            points = np.arange(values[..., 0].size).reshape(len(rows), -1, 1)
            table = coo_array(
                (values.ravel(), [own.ravel() for own in np.broadcast_arrays(points, nodes)])
            ).tocsr()
            found[faces] = (
                rows,
                spots,
                table,
                splu((table.T @ diags_array((spots.measure * self.weight).ravel()) @ table).tocsc()),
            )
        return [found[faces] for faces in held]
