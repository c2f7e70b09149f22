"""One patch's equations in its own coefficients u and the traces t on its faces.

The gradient G is reconstructed in the low functions ψ, by  ∫G·ψ = ∫∇u·ψ + ∮(t − u) ψ·n,  where on a held wall
t is the given value. The equations are  ∫F(u, G)·G(v, s) − ∫S v − ∮g v + ∮τ Π(t − u)(s − v) = 0  for all test
pairs (v, s), with g the flux through the other walls. That is stable however the patch is cut, and does not
lock (Di Pietro and Ern, 2015; Burman, Cicuttin, Delay and Ern, 2021).

An unknown's *operands* are its coefficients, and then those of its gradient along each axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.weak.cells import Cell, Points
from bumpcli.patches.weak.faces import Side

PENALTY = 1e-7  # on a pressure, in the Jacobian alone: it lets each patch eliminate its own
RIDGE = 1e-13  # of the diagonal, for the functions that a cut leaves next to nothing of


class Term(NamedTuple):
    """A block of the Jacobian between operands."""

    law: int
    test: int
    unknown: int
    operand: int
    slope: Any  # a number times the identity; a matrix; or values at `points`
    points: Points | None = None


class Tangent(NamedTuple):
    """One patch's linearisation."""

    terms: list[Term]
    stiffness: Array  # (unknowns, space): τ on a face that is square to each axis
    key: bytes


class Given(NamedTuple):
    """What the values on a patch's held walls contribute."""

    operands: Array  # (unknowns, operands' rows)
    moments: Array  # (unknowns, space, functions): ∮ value φ nᵢ²
    squares: Array  # (unknowns, space): ∮ value² nᵢ²


class Element:
    """Its vectors have shape (unknowns, functions + traces). All is per unit of the volume of its box."""

    def __init__(self, cell: Cell, size: Array, sides: Sequence[Side]) -> None:
        volume, balance = cell.volume, cell.balance
        self.balance, self.held, self.count, self.low = balance, cell.held, len(volume.basis), volume.low
        change, dim = np.eye(self.count) if volume.change is None else volume.change, len(balance.space)
        counts = [len(side.moments) for side in sides]
        moments = np.vstack([np.zeros((0, self.count)), *(side.moments for side in sides)]) @ change
        self.jumps = np.hstack([-moments, np.eye(len(moments))])
        self.areas = np.repeat(
            np.reshape([side.area * side.squares for side in sides], (-1, dim)), counts, axis=0
        ).T
        lifts = np.concatenate(
            [np.zeros((dim, self.count, 0)), *(side.area * side.lifts for side in sides)], axis=2
        )
        gradient = np.zeros((len(balance.axes), self.low, self.jumps.shape[1]))
        gradient[:, :, : self.count] = volume.slopes * (2 / size[balance.axes])[:, None, None]
        gradient[:dim] += change[:, : self.low].T @ lifts @ self.jumps
        self.map = np.vstack([np.eye(self.count, self.jumps.shape[1]), *gradient])
        self.spans = [
            slice(0, self.count),
            *(
                slice(self.count + k * self.low, self.count + (k + 1) * self.low)
                for k in range(len(gradient))
            ),
        ]
        self.in_space = slice(self.count, self.count + dim * self.low)
        places = np.arange(balance.count * self.map.shape[1]).reshape(balance.count, -1)
        inner = [own[: self.count if u in balance.primal else self.low] for u, own in enumerate(places)]
        outer = (
            np.split(places[balance.primal, self.count :], np.cumsum(counts)[:-1], axis=1) if counts else []
        )
        self.inner, self.order = (
            sum(map(len, inner)),
            np.concatenate([*inner, *(face.ravel() for face in outer)]),
        )

    def operands(self, y: Array) -> Array:
        found = y @ self.map.T
        for (k, u), held in self.held.items():
            found[k, self.in_space] -= (held.lifts @ y[u, : self.count]).ravel()
        return found

    def tested(self, rows: Array) -> Array:
        """The transpose of `operands`."""
        found = rows @ self.map
        for (k, u), held in self.held.items():
            found[u, : self.count] -= rows[k, self.in_space] @ held.lifts.reshape(-1, self.count)
        return found

    def stabilisation(self, y: Array, stiffness: Array, given: Given | None) -> Array:
        found = (y @ self.jumps.T * (stiffness @ self.areas)) @ self.jumps
        for (k, u), held in self.held.items():
            found[k, : self.count] += np.sqrt(stiffness[k] * stiffness[u]) @ (held.mass @ y[u, : self.count])
        if given is not None:
            found[:, : self.count] -= (stiffness[:, None] @ given.moments)[:, 0]
        return found

    def gaps(self, y: Array, given: Given | None) -> Array:
        """(unknowns, space): ∮(t − u)² nᵢ² over its faces. Those on held walls follow from Pythagoras, so
        they are lost in rounding below 1e-7 of the values, and are not counted there."""
        found, walls = (y @ self.jumps.T) ** 2 @ self.areas.T, np.zeros((len(y), len(self.areas)))
        for (k, u), held in self.held.items():
            walls[k] += held.mass @ y[u, : self.count] @ y[k, : self.count]
        if given is not None:
            walls += (
                (1 - 1e-13) * given.squares
                - 2 * (given.moments @ y[:, : self.count, None])[..., 0]
                - 1e-13 * walls
            )
        return found + np.maximum(walls, 0)

    def block(self, term: Term) -> Any:
        rows, columns = (self.low if operand else self.count for operand in (term.test, term.operand))
        return term.slope if term.points is None else term.points.gram(term.slope, rows, columns)

    def _add(self, target: Array, term: Term, source: Array, transposed: bool = False) -> None:
        """Both have the operands' rows first."""
        block, (test, operand) = (
            self.block(term),
            (self.spans[k] for k in (term.test, term.operand)[:: 1 - 2 * transposed]),
        )
        if np.ndim(block):
            target[test] += (block.T if transposed else block) @ source[operand]
        else:
            rows = self.low if term.test or term.operand else self.count
            target[test][:rows] += block * source[operand][:rows]

    def applied(self, terms: Sequence[Term], operands: Array, transposed: bool = False) -> Array:
        rows = np.zeros_like(operands)
        for term in terms:
            law, unknown = (term.law, term.unknown)[:: 1 - 2 * transposed]
            self._add(rows[law], term, operands[unknown], transposed)
        return rows

    def _maps(self, unknown: int) -> dict[int, Array]:
        """From the vector of each unknown to the operands of this one. Only an oblique wall mixes them."""
        maps = {unknown: self.map}
        for (k, u), held in self.held.items():
            if k == unknown:
                maps[u] = self.map * (u == k)
                maps[u][self.in_space, : self.count] -= held.lifts.reshape(-1, self.count)
        return maps

    def matrix(self, tangent: Tangent) -> Array:
        """In the order in which its unknowns are eliminated."""
        (terms, stiffness, _), count, size = tangent, self.balance.count, self.map.shape[1]
        whole, maps, n = (
            np.zeros((count, size, count, size)),
            [self._maps(u) for u in range(count)],
            self.count,
        )
        for law, unknown in {(term.law, term.unknown) for term in terms}:
            for u, trial in maps[unknown].items():
                rows = np.zeros_like(trial)
                for term in (term for term in terms if (term.law, term.unknown) == (law, unknown)):
                    self._add(rows, term, trial)
                whole[law, :n, u] += rows[:n]
                for k, test in maps[law].items() if rows[n:].any() else ():
                    whole[k, :, u] += test[n:].T @ rows[n:]
        for u in self.balance.primal:
            whole[u, :, u] += (self.jumps.T * (stiffness[u] @ self.areas)) @ self.jumps
        for (k, u), held in self.held.items():
            whole[k, :n, u, :n] += np.tensordot(np.sqrt(stiffness[k] * stiffness[u]), held.mass, 1)
        own = np.arange(n)
        diagonals = {u: np.abs(whole[u, own, u, own]) for u in self.balance.primal}
        for u, diagonal in diagonals.items():
            whole[u, own, u, own] += RIDGE * np.median(diagonal)
        for p in self.balance.multipliers:  # with the sign and the size of its own Schur complement
            schur = sum(
                np.einsum(
                    "ab,ba->",
                    whole[p, : self.low, u, :n] / np.maximum(d, np.median(d)),
                    whole[u, :n, p, : self.low],
                )
                for u, d in diagonals.items()
            )
            whole[p, own, p, own] -= PENALTY * schur / self.low
        return whole.reshape(count * size, -1).take(self.order, 0).take(self.order, 1)
