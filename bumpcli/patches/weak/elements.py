"""One patch's equations in its own coefficients u and the traces t on its faces.

The gradient G is reconstructed in the low functions ψ, by  ∫G·ψ = ∫∇u·ψ + ∮(t − u) ψ·n,  where on a held wall
t is the given value. The equations are  ∫F(u, G)·G(v, s) − ∫S v − ∮g v + ∮τ Π(t − u)(s − v) = 0  for all test
pairs (v, s), with g the flux through the other walls. That does not lock (Di Pietro and Ern, 2015), and is
stable if no patch is a sliver (Burman, Cicuttin, Delay and Ern, 2021). Where the region is itself thin, the
rest of the box holds a very soft material, as in the finite cell method (Parvizian and others, 2007).

An unknown's *operands* are its coefficients, and then those of its gradient along each axis.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.linalg.fronts import Blocks
from bumpcli.patches.weak.cells import Cell, Points
from bumpcli.patches.weak.faces import Side

PENALTY = 1e-7  # on a pressure, in the Jacobian alone: it lets each patch eliminate its own
SYMMETRIC = 1e-12  # of a block: one that is this near its mirror image equals it
RIDGE = 1e-13  # of the diagonal, for the functions that a cut leaves next to nothing of
Slopes = dict[tuple[int, int, int, int], Any]  # the sum of the terms' blocks, by their first four fields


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
        volume, balance, dim = cell.volume, cell.balance, len(cell.balance.space)
        self.balance, self.held, self.cut = balance, cell.held, cell.cut
        self.beyond, self.lengths = volume.beyond, size[balance.space]
        count, low = self.count, self.low = len(volume.basis), volume.low
        moments = np.vstack([np.zeros((0, count)), *(side.moments for side in sides)])
        lifts = np.concatenate(
            [np.zeros((dim, count, 0)), *(side.area * side.lifts for side in sides)], axis=2
        )
        if volume.change is not None:
            moments, lifts = moments @ volume.change, volume.change[:, :low].T @ lifts
        self.moments, self.size = moments, count + len(moments)  # (traces, functions)
        areas = np.reshape([side.area * side.squares for side in sides], (-1, dim))
        self.areas = np.repeat(areas, [len(side.moments) for side in sides], axis=0).T  # (space, traces)
        gradient = np.zeros((len(balance.axes), low, self.size))
        gradient[:, :, :count] = volume.slopes * (2 / size[balance.axes])[:, None, None]
        gradient[:dim, :, :count] -= lifts[:, :low] @ moments
        gradient[:dim, :, count:] = lifts[:, :low]
        self.gradient = gradient.reshape(-1, self.size)
        self.spans = [
            slice(0, count),
            *(slice(count + k * low, count + (k + 1) * low) for k in range(len(gradient))),
        ]
        self.in_space = slice(count, count + dim * low)
        places = np.arange(balance.count * self.size).reshape(balance.count, -1)
        inner = [own[: count if u in balance.primal else low] for u, own in enumerate(places)]
        self.starts = np.cumsum([0, *map(len, inner)]).tolist()  # of each unknown's coefficients
        self.inner = self.starts[-1]
        self.order = np.concatenate([*inner, places[balance.primal, count:].ravel()])  # of elimination

    def jumps(self, y: Array) -> Array:
        """Π(t − u), shape (unknowns, traces)."""
        return y[:, self.count :] - y[:, : self.count] @ self.moments.T

    def operands(self, y: Array) -> Array:
        found = np.concatenate([y[:, : self.count], y @ self.gradient.T], axis=1)
        for (k, u), held in self.held.items():
            found[k, self.in_space] -= (held.lifts @ y[u, : self.count]).ravel()
        return found

    def tested(self, rows: Array) -> Array:
        """The transpose of `operands`."""
        found = rows[:, self.count :] @ self.gradient
        found[:, : self.count] += rows[:, : self.count]
        for (k, u), held in self.held.items():
            found[u, : self.count] -= rows[k, self.in_space] @ held.lifts.reshape(-1, self.count)
        return found

    def _softness(self, stiffness: Array) -> Array:
        """For each unknown, the springs that hold it outside the region. A pressure has none."""
        return (stiffness / self.lengths).max(axis=1)

    def stabilisation(self, y: Array, stiffness: Array, given: Given | None) -> Array:
        forces = self.jumps(y) * (stiffness @ self.areas)
        found = np.concatenate([-forces @ self.moments, forces], axis=1)
        if self.beyond is not None:
            found[:, : self.count] += self._softness(stiffness)[:, None] * (y[:, : self.count] @ self.beyond)
        for (k, u), held in self.held.items():
            found[k, : self.count] += np.sqrt(stiffness[k] * stiffness[u]) @ (held.mass @ y[u, : self.count])
        if given is not None:
            found[:, : self.count] -= (stiffness[:, None] @ given.moments)[:, 0]
        return found

    def gaps(self, y: Array, given: Given | None) -> Array:
        """(unknowns, space): ∮(t − u)² nᵢ² over its faces. Those on held walls follow from Pythagoras, so
        they are lost in rounding below 1e-7 of the values, and are not counted there."""
        found, own = self.jumps(y) ** 2 @ self.areas.T, y[:, : self.count]
        found[self.balance.multipliers] = 0  # they have no traces
        if not self.held:
            return found
        walls = np.zeros_like(found)
        for (k, u), held in self.held.items():
            walls[k] += held.mass @ own[u] @ own[k]
        if given is not None:
            walls = (1 - RIDGE) * (walls + given.squares) - 2 * (given.moments @ own[..., None])[..., 0]
        if any(k != u for k, u in self.held):  # an oblique wall mixes them, and only their sum is a square
            walls[self.balance.primal] = walls[self.balance.primal].mean(axis=0)
        return found + np.maximum(walls, 0)

    def block(self, term: Term) -> Any:
        rows, columns = (self.low if operand else self.count for operand in (term.test, term.operand))
        return term.slope if term.points is None else term.points.gram(term.slope, rows, columns)

    def _times(self, block: Any, test: int, operand: int, source: Array) -> Array:
        """A block on an operand's coefficients. Rows that are left off are zero."""
        return block @ source if np.ndim(block) else block * source[: self.low if test or operand else None]

    def applied(self, terms: Sequence[Term], operands: Array, transposed: bool = False) -> Array:
        rows = np.zeros(operands.shape)
        for term in terms:
            law, test, unknown, operand, block = *term[:4], self.block(term)
            if transposed:
                law, test, unknown, operand, block = unknown, operand, law, test, np.transpose(block)
            part = self._times(block, test, operand, operands[unknown, self.spans[operand]])
            rows[law, self.spans[test]][: len(part)] += part
        return rows

    def _gradients(self, unknown: int) -> dict[int, Array]:
        """From the vector of each unknown to the gradient (axes, low, size) of this one. Only an oblique wall
        mixes them."""
        found = {unknown: (plain := self.gradient.reshape(-1, self.low, self.size))}
        for (k, u), held in self.held.items():
            if k == unknown:
                found[u] = plain * (u == k)
                found[u][: len(held.lifts), :, : self.count] -= held.lifts
        return found

    def _parts(self, blocks: Slopes, symmetric: bool) -> Iterator[tuple[int, int, Array]]:
        """The matrices between pairs of unknowns' vectors. Rows and columns that are left off are zero."""
        gradients, count = [self._gradients(u) for u in range(self.balance.count)], self.count
        for law, unknown in sorted({(key[0], key[2]) for key in blocks}):
            own = [(key[1], key[3], block) for key, block in blocks.items() if key[::2] == (law, unknown)]
            tests = sorted({test for test, _, _ in own} - {0})
            for u, trial in gradients[unknown].items():
                if symmetric and u < min(gradients[law]):
                    continue
                width = self.size if any(operand for _, operand, _ in own) else count
                values, fluxes = np.zeros((count, width)), np.zeros((len(tests), self.low, width))
                for test, operand, block in own:
                    source = trial[operand - 1] if operand else np.eye(count) * (u == unknown)
                    part = self._times(block, test, operand, source)
                    (fluxes[tests.index(test)] if test else values)[: len(part), : part.shape[1]] += part
                yield law, u, values
                for k, gradient in gradients[law].items() if tests else ():
                    table = gradient[np.subtract(tests, 1)].reshape(-1, self.size)
                    yield k, u, (fluxes.reshape(-1, width).T @ table).T

    def matrix(self, tangent: Tangent, scale: float) -> Blocks:
        """Between the unknowns' coefficients and then their traces, times `scale`."""
        slopes: Slopes = {}
        for term in tangent.terms:
            block, key = scale * self.block(term), term[:4]
            if key in slopes:
                block, slopes[key] = (self._dense(own, key) for own in (block, slopes[key]))
            slopes[key] = slopes.get(key, 0) + block
        primal, count, traces = self.balance.primal, self.count, len(self.moments)
        symmetric = not self.balance.multipliers and _symmetric(slopes)
        a, b, c, d = blocks = Blocks.zeros(self.inner, len(primal) * traces, symmetric)
        inner = [slice(*ends) for ends in pairwise(self.starts)]
        outer = {u: slice(k * traces, (k + 1) * traces) for k, u in enumerate(primal)}
        for k, u, part in self._parts(slopes, symmetric):
            if symmetric and k > u:
                continue
            rows, columns = (inner[v].stop - inner[v].start for v in (k, u))
            a[inner[k], inner[u]] += part[:rows, :columns]
            if u in outer and part.shape[1] > count:
                b[inner[k], outer[u]] += part[:rows, count:]
            if k in outer and len(part) > count:
                if c is not None:
                    c[outer[k], inner[u]] += part[count:, :columns]
                elif k < u:
                    b[inner[u], outer[k]] += part[count:, :columns].T
                if u in outer and part.shape[1] > count:
                    d[outer[k], outer[u]] += part[count:, count:]
        self._stabilise(blocks, scale * tangent.stiffness, inner, outer)
        return blocks

    def _dense(self, block: Any, key: tuple[int, ...]) -> Array:
        shape = [self.low if operand else self.count for operand in key[1::2]]
        return block if np.ndim(block) else block * np.eye(shape[0], shape[1])

    def _stabilise(
        self, blocks: Blocks, stiffness: Array, inner: list[slice], outer: dict[int, slice]
    ) -> None:
        a, b, c, d = blocks
        for (k, u), held in self.held.items():
            a[inner[k], inner[u]] += np.tensordot(np.sqrt(stiffness[k] * stiffness[u]), held.mass, 1)
        diagonal = _diagonal(a)
        for u, traces in outer.items():
            springs = stiffness[u] @ self.areas
            forces = springs[:, None] * self.moments
            a[inner[u], inner[u]] += self.moments.T @ forces
            b[inner[u], traces] -= forces.T
            _diagonal(d)[traces] += springs
            if c is not None:
                c[traces, inner[u]] -= forces
            if self.beyond is not None:
                a[inner[u], inner[u]] += self._softness(stiffness)[u] * self.beyond
            diagonal[inner[u]] += self.cut * RIDGE * np.abs(diagonal[inner[u]]).mean()
        for p in self.balance.multipliers:  # with the sign and the size of its own Schur complement
            pivots = {
                u: np.maximum(np.abs(diagonal[inner[u]]), np.abs(diagonal[inner[u]]).mean()) for u in outer
            }
            schur = sum(np.sum(a[inner[p], inner[u]] * a[inner[u], inner[p]].T / pivots[u]) for u in outer)
            diagonal[inner[p]] -= PENALTY * schur / self.low


def _diagonal(matrix: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("ii->i", matrix)


def _symmetric(slopes: Slopes) -> bool:
    for (law, test, unknown, operand), block in slopes.items():
        mirror = np.transpose(slopes.get((unknown, operand, law, test), 0))
        if (
            np.shape(mirror) != np.shape(block)
            or np.abs(block - mirror).max() > SYMMETRIC * np.abs(block).max()
        ):
            return False
    return True
