"""Estimate the error of a tree of patches by solving again, with more functions and at other points.

The second solve uses Legendre polynomials of a higher degree, and starts from the first. Its distance from
the first is the error, but for what it misses itself; and that shows in how much of the residual remains.
Through time it is handed its own last state, so the distance carries every earlier error as it has grown.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis, legendre_basis
from bumpcli.patches.iterates import Iterate, values_at
from bumpcli.patches.newton import Newton, Solved, State
from bumpcli.patches.sizes import LEAST_SPREAD
from bumpcli.patches.solution import Patches

EXTRA_DEGREES = {1: 4}  # by dimension
FEW_EXTRA_DEGREES = 2  # in more: the least that adds functions of either symmetry
MOST_SATURATION = 0.4  # the most of its error that the second solve is taken to share with the first
UNEXPLAINED = 0.3  # the error per unit of the residual that the second solve leaves
STEPS = 8
BALANCED = 0.01  # a larger imbalance is a contradiction; a singular corner leaves far less


@dataclass(frozen=True)
class Estimate:
    """Per unknown, means over some part of the domain, times that part's share of the whole."""

    error: Array  # squared
    square: Array  # of the solution
    variance: Array
    stand_in: Array  # the squared size to compare with, where an unknown is zero; else 0

    def plus(self, other: Estimate) -> Estimate:
        return Estimate(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def relative(self) -> float:
        return self._over(self.square)

    @property
    def strict(self) -> float:
        """Relative to the variation, so that kelvin and Celsius stop alike."""
        return self._over(np.maximum(self.variance, LEAST_SPREAD**2 * self.square))

    def _over(self, squares: Array) -> float:
        squares = np.where(self.square > 1e-8 * self.stand_in, squares, self.stand_in)
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.sqrt(np.max(self.error / squares)), nan=np.inf, posinf=np.inf))


class Checked(NamedTuple):
    estimate: Estimate
    richer: Solved


def richer_basis(basis: Basis) -> Basis:
    return legendre_basis(basis.dim, basis.degree + EXTRA_DEGREES.get(basis.dim, FEW_EXTRA_DEGREES))


def check(newton: Newton, solved: Solved, goal: float, earlier: Patches | None = None) -> Checked:
    """`newton` has the richer basis. `earlier` is its own solution in the slab before."""
    system, start = solved.system, solved.state.patches.within(newton.basis)
    state = State(start, solved.state.constants)
    if solved.state.anchor is not None:
        state = replace(state, anchor=solved.state.anchor @ solved.state.patches.basis.within(newton.basis).T)
    richer = newton.solve(state, system.weights, goal, system.sizes, earlier, STEPS)
    layout, found = richer.layout, richer.state.patches.coefficients
    before, after = solved.misfit, richer.misfit
    distance = layout.norms(found - start.coefficients) / (1 - min(after / (before or 1), MOST_SATURATION))
    error = np.hypot(distance, UNEXPLAINED * after * system.sizes) + (
        0 if richer.converged else richer.left * system.sizes
    )
    norm, spread, _ = layout.moments(start.coefficients)
    time = layout.problem.time
    share = 1.0 if time is None else layout.tree.box.size[time] / layout.problem.domain.size[time]
    spread = spread if layout.problem.space else norm
    zero = norm < system.weights.negligible * system.sizes
    return Checked(Estimate(*(share * v**2 for v in (error, norm, spread, zero * system.sizes))), richer)


def imbalance(solved: Solved) -> float:
    """The jumps in a derivative across all faces, integrated, beside that derivative's own size.

    A tiny patch can swallow a contradiction, such as a flux with nowhere to go, for almost no weighted
    residual. In the problem's own units, the jumps around it give that away.
    """
    layout, system, coefficients = solved.layout, solved.system, solved.state.patches.coefficients
    jumps: dict[tuple[int, int, int], float] = {}
    sizes: dict[tuple[int, int, int], float] = {}
    for side, weights in zip(layout.sides, system.side_weights, strict=True):
        rows = solved.residual.rows[side.rows].reshape(weights.shape) / weights
        half, length = layout.half[side.leaves, side.axis], layout.tree.box.size[side.axis]
        areas = np.minimum(
            *(layout.volumes[k] * length / layout.tree.size[k, side.axis] for k in (side.leaves, side.others))
        )
        for k, (u, order) in enumerate(layout.equations.continuity[side.axis]):
            key, slope = (
                (side.axis, u, order),
                tuple(order * (a == side.axis) for a in range(layout.basis.dim)),
            )
            own = coefficients[side.leaves, u] @ side.stencil.matrix(slope)[0] if order else 0 * half
            jumps[key] = jumps.get(key, 0) + areas @ (np.abs(rows[:, k, 0]) / half**order)
            sizes[key] = max(
                sizes.get(key, system.sizes[u] / length**order), np.max(areas * np.abs(own) / half**order)
            )
    return max((jumps[key] / sizes[key] for key in jumps), default=0.0)


def unmet(solved: Solved) -> str:
    """Name the relation with the largest weighted residual, with that residual in its own units."""
    layout, iterate = solved.layout, Iterate(solved.state.patches.coefficients, solved.state.constants)
    worst = -1.0, ""
    for batch, weights in zip(layout.batches, solved.system.row_weights, strict=True):
        if batch.role not in ("equation", "condition"):
            continue
        with np.errstate(all="ignore"):
            rows = batch.group.residuals(values_at(layout, batch, iterate, solved.system.weights))
        for relation, row, weight in zip(batch.group.relations, rows, weights, strict=True):
            row = np.broadcast_to(row, (len(batch.leaves), batch.stencil.local.shape[1]))
            scaled = np.nan_to_num(
                np.abs(row) * weight[:, :1] * np.sqrt(layout.volumes[batch.leaves, None]), nan=np.inf
            )
            leaf, point = np.unravel_index(scaled.argmax(), scaled.shape)
            if scaled[leaf, point] > worst[0]:
                x = layout.tree.at(batch.leaves[[leaf]], batch.stencil.local[:, [point]])[:, 0, 0]
                gap, place = abs(row[leaf, point]), layout.problem.describe(x)
                where = f"{relation.label} ({relation.text}) is off by {gap:.2g} at {place}"
                worst = scaled[leaf, point], where
    return (
        f"the equations and conditions do not all hold, and more patches would not help: {worst[1]}. "
        "They may contradict each other, or have no solution near the initial guess."
    )
