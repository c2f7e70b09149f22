"""The traces by GMRES, for trees whose fronts would be large.

The preconditioner has two levels in the degree. Each face is relaxed by itself, and then the low modes of all
faces are corrected together, by nested dissection. Its fronts are those of a much lower degree. One solve
gains a few digits; Newton's method, which calls it, gains the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.linalg.dissection import Node, side_by_side
from bumpcli.patches.linalg.fronts import Fronts
from bumpcli.patches.tree import Tree
from bumpcli.system.threads import blas_threads

REDUCTION, ROUGH = 3e-3, 0.1  # of the residual, in one solve
MOST_ITERATIONS = 60  # if more are needed, the whole system is factored after all


class TwoLevel(Fronts):
    def __init__(
        self,
        tree: Tree,
        leaves: Sequence[Node],
        traces: Sequence[Array],
        symmetric: bool,
        low: Array,
        faces: Array,
        direct: Callable[[], Fronts],
    ) -> None:
        """For each trace, `low` says whether it is a low mode, and `faces` gives its face, in
        rising order."""
        super().__init__(tree, leaves, traces, symmetric, low)
        self.traces, self.faces, self.count, self.direct = traces, faces, len(faces), direct
        self.fallen_back: Fronts | None = None

    def _summed(self, parts: Sequence[Array]) -> Array:
        return np.bincount(np.concatenate(self.traces), np.concatenate(parts), self.count)

    @cached_property
    def _relaxation(self) -> list[tuple[Array, Array]]:
        """For each size of face: the traces (faces, size), and the inverses of their blocks."""
        sizes = np.bincount(self.faces)
        blocks, starts = [np.zeros((size, size)) for size in sizes], np.cumsum(sizes) - sizes
        for k, own in enumerate(self.traces):
            order = np.argsort(own)
            for rows in np.split(order, 1 + np.flatnonzero(np.diff(self.faces[own[order]]))):
                blocks[self.faces[own[rows[0]]]] += self.leaf(k).remainder[rows[:, None], rows]
        groups = {size: np.flatnonzero(sizes == size) for size in set(sizes.tolist())}
        return [
            (starts[faces, None] + np.arange(size), np.linalg.inv([blocks[face] for face in faces]))
            for size, faces in groups.items()
        ]

    @cached_property
    def _scales(self) -> Array:
        """With these on the residual, its norm is about that of the error's energy."""
        return np.abs(self._summed([self.leaf(k).remainder.diagonal() for k in range(self.leaves)])) ** -0.5

    def _times(self, x: Array, transposed: bool) -> Array:
        def products(leaves: Array) -> list[Array]:
            return [self.leaf(k).times(x[self.traces[k]], transposed) for k in leaves]

        shares = np.array_split(np.arange(self.leaves), blas_threads())
        return self._summed([part for own in side_by_side(products, shares, math.inf) for part in own])

    def _corrected(self, residual: Array, transposed: bool) -> Array:
        low, found = [own[self.subsets[k]] for k, own in enumerate(self.traces)], np.zeros(self.count)
        loads = [residual[own] / 2 for own in low]  # each trace belongs to two patches
        found[np.concatenate(low)] = np.concatenate(self.traces_for(loads, transposed=transposed))
        return found

    def _preconditioned(self, residual: Array, transposed: bool) -> Array:
        x = np.empty(self.count)
        for traces, inverses in self._relaxation:
            x[traces] = ((inverses.swapaxes(1, 2) if transposed else inverses) @ residual[traces, None])[
                ..., 0
            ]
        return x + self._corrected(residual - self._times(x, transposed), transposed)

    def solve_traces(self, loads: Sequence[Array], transposed: bool, rough: bool) -> list[Array]:
        from scipy.sparse.linalg import LinearOperator, gmres

        load, scales = self._summed(loads), self._scales

        def product(y: Array) -> Array:
            return scales * self._times(self._preconditioned(y / scales, transposed), transposed)

        if not self.fallen_back:
            x = self._corrected(load, transposed)
            residual = scales * (load - self._times(x, transposed))
            operator = LinearOperator((self.count, self.count), product, dtype=float)
            reduction = ROUGH if rough else REDUCTION
            y, failed = gmres(operator, residual, rtol=reduction, restart=MOST_ITERATIONS, maxiter=1)
            if not failed:
                x += self._preconditioned(y / scales, transposed)
                return [x[own] for own in self.traces]
            self.fallen_back = self.direct()
        return self.fallen_back.solve_traces(loads, transposed, rough)
