"""A slab of a system of ODEs, by collocation at Radau's points (Hairer and Wanner, II, IV.5 and VI.1).

An unknown of order r starts from its r given derivatives, and has r − 1 degrees more than there are points.
The last point is the slab's end, so stiff parts are damped and algebraic equations hold there exactly,
whether the mass matrix is regular or not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bumpcli.arrays import Array
from bumpcli.numerics import lapack
from bumpcli.patches.basis import Basis, legendre_basis
from bumpcli.patches.damping import FAST, decreases, lengthened, shortened
from bumpcli.patches.equations import Equations
from bumpcli.patches.forms import NEWTON_STEPS, Form, Indicators, Solved, State, Weights
from bumpcli.patches.measure import Measure
from bumpcli.patches.poles import Barrier
from bumpcli.patches.solution import Patches
from bumpcli.patches.truncation import truncation
from bumpcli.system.budget import on_time

NOISE = 30 * np.finfo(float).eps  # of the terms of an equation


@cache
def radau(count: int) -> Array:
    """The points on (−1, 1]."""
    return np.r_[np.sort(legendre.legroots(np.r_[np.zeros(count - 1), -1, 1]).real)[:-1], 1]


@dataclass(frozen=True)
class Collocated:
    state: State
    converged: bool
    left: float
    layout: Measure
    weights: Weights
    sizes: Array
    misfits: Array
    values: dict[Any, Any]  # of every symbol at the points, in the last iterate, or one that had no residual

    def indicators(self) -> Indicators:
        return Indicators(self.misfits[:, None] ** 2, self.misfits)


class RadauForm:
    """It works in Legendre polynomials.
    A basis that is near them holds the result, and gives it back whole."""

    def __init__(self, equations: Equations, basis: Basis, otherwise: Form) -> None:
        """`otherwise` takes a first slab whose conditions are not simply its starting values."""
        self.equations, self.basis, self.otherwise, problem = equations, basis, otherwise, equations.problem
        self.orders = np.array([problem.order(0, u) for u in range(equations.count)])
        self.points, exact = radau(basis.degree + 1 - self.orders.max()), legendre_basis(1, basis.degree)
        derivatives = range(self.orders.max() + 1)
        self.tables = np.array([exact.factors(self.points, k) for k in derivatives])
        self.ends = np.array([exact.factors(np.array([-1.0, 1.0]), k) for k in derivatives])
        self.used = np.arange(len(basis)) < (len(self.points) + self.orders)[:, None]
        self.to_basis = basis.series[: len(basis)]
        self.from_basis = np.linalg.inv(self.to_basis)
        self.handed = np.array(equations.continuity[0]).T  # unknowns, and orders

    @cached_property
    def _start(self) -> Array | None:
        """The starting values, if the conditions are linear in just those, and fix them."""
        problem, slots = self.equations.problem, self.equations.handover.slots
        if len(problem.conditions) != len(slots) or not all(
            c.linear and set(c.slots) <= set(slots) for c in problem.conditions
        ):
            return None
        matrix, x = np.zeros((len(slots), len(slots) + 1)), problem.domain.lo[:, None]
        for row, condition in zip(matrix, problem.conditions, strict=True):
            row[[-1, *map(slots.index, condition.slots)]] = problem.rows_at(
                condition, x, x, np.zeros(len(self.orders))
            )[:, 0]
        regular = np.linalg.slogdet(matrix[:, :-1])[0]
        return np.linalg.solve(matrix[:, :-1], -matrix[:, -1]) if regular else None

    def solve(
        self,
        state: State,
        weights: Weights,
        goal: float,
        least: Array,
        earlier: Patches | None = None,
        most_steps: int = NEWTON_STEPS,
    ) -> Solved:
        tree, (unknowns, orders), start = state.patches.tree, self.handed, self._start
        if len(tree) > 1 or (earlier is None and start is None) or (earlier and len(earlier.tree) > 1):
            return self.otherwise.solve(state, weights, goal, least, earlier, most_steps)
        if earlier is not None:
            before = earlier.coefficients[0] @ self.from_basis
            start = (before[unknowns] * self.ends[orders, 1]).sum(axis=1) * (
                2 / earlier.tree.size.item()
            ) ** orders
        assert start is not None
        slab = Slab(self, tree.lo.item(), tree.size.item() / 2, start, weights)
        with np.errstate(all="ignore"):
            found, sizes, left, converged = slab.newton(
                state.patches.coefficients[0] @ self.from_basis * self.used, goal, least, most_steps
            )
            squares = sum(
                truncation(
                    self.basis, (found / sizes[:, None])[None, self.orders == r], len(self.points) + r - 1
                )[0]
                for r in set(self.orders.tolist())
            )
        solved = replace(state, patches=replace(state.patches, coefficients=(found @ self.to_basis)[None]))
        layout = Measure(self.equations, tree, self.basis, {})
        return Collocated(
            solved,
            converged,
            left,
            layout,
            weights,
            sizes,
            np.sqrt(np.nan_to_num(squares, nan=1.0)),
            slab.failing or slab.values,
        )  # type: ignore[return-value]


class Slab:
    def __init__(self, form: RadauForm, lo: float, half: float, start: Array, weights: Weights) -> None:
        self.form = form
        self.group = form.equations.inside
        self.start = start
        problem = form.equations.problem
        self.known = problem.known(lo + half * (form.points[None] + 1)) | weights.symbols(problem)
        self.failing: dict[Any, Any] = {}
        per_length = half ** -np.arange(len(form.tables))[:, None, None]
        self.tables, self.at_start = form.tables * per_length, (form.ends * per_length)[form.handed[1], 0]

    def residual(self, c: Array) -> Array:
        jets, group = c @ self.tables.swapaxes(1, 2), self.group
        self.values = self.known | {
            s: jets[len(axes), u] for s, (u, axes) in zip(group.symbols, group.slots, strict=True)
        }
        rows = np.empty((len(c), len(self.form.points)))
        for target, row in zip(rows, group.residuals(self.values), strict=True):
            target[:] = row
        if np.isfinite(c).all() and not np.isfinite(rows).all():
            self.failing = self.values
        return np.concatenate(
            [rows.ravel(), (c[self.form.handed[0]] * self.at_start).sum(axis=1) - self.start]
        )

    def factor(self, c: Array, sizes: Array) -> Array:
        """The Jacobian at the last residual's iterate. Gives what rounding may add to each unknown."""
        on_time()
        form, count = self.form, len(c)
        slopes = np.zeros((len(form.points), count, count, len(self.tables)))
        for (k, u, (order,)), slope in zip(self.group.terms, self.group.slopes(self.values), strict=True):
            slopes[:, k, u, order] = slope
        whole = np.zeros((count * len(form.points) + len(self.start), *c.shape))
        inside = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(
            len(slopes), count**2, -1
        ) @ self.tables.swapaxes(0, 1)
        whole[: -len(self.start)] = (
            inside.reshape(len(slopes), count, -1).swapaxes(0, 1).reshape(-1, *c.shape)
        )
        whole[np.arange(-len(self.start), 0), form.handed[0]] = self.at_start
        matrix = whole[:, form.used]
        terms = np.abs(matrix) @ np.abs(c[form.used])
        self.rows = 1 / (np.abs(matrix) @ np.broadcast_to(sizes[:, None], c.shape)[form.used] + 1e-300)
        self.factors = np.asfortranarray(matrix * self.rows[:, None])
        self.pivots = lapack.lu(self.factors)
        return np.linalg.norm(self.step(NOISE * terms * np.cos(np.arange(len(terms)) ** 2)), axis=1)

    def step(self, residual: Array) -> Array:
        lapack.solve_lu(self.factors, self.pivots, found := -residual * self.rows)
        step = np.zeros(self.form.used.shape)
        step[self.form.used] = found
        return step

    def newton(
        self, c: Array, goal: float, least: Array, most_steps: int
    ) -> tuple[Array, Array, float, bool]:
        """The coefficients; the unknowns' sizes, none so small that rounding would miss the goal; the last
        step's relative length; and whether that meets the goal."""

        def measured(*iterates: Array) -> Array:
            sizes = np.maximum(np.maximum(least, noise / goal), np.linalg.norm(iterates, axis=2).max(axis=0))
            return np.where(sizes > 0, sizes, sizes.max() or 1)

        residual, noise, damping, left, fresh = self.residual(c), 0 * least, 1.0, np.inf, True
        guarded = (own for own in self.form.equations.denominators if own.relation.interior)
        barriers = [Barrier(own, self.values, len(self.form.points)) for own in guarded]
        noise = self.factor(c, measured(c))
        step = self.step(residual)
        for _ in range(2 * most_steps):
            residual = self.residual(trial := c + damping * step)
            onward, sizes = self.step(residual), measured(c, trial, trial + self.step(residual))
            length, left = (float(np.max(np.linalg.norm(s, axis=1) / sizes)) for s in (step, onward))
            if any(barrier.crossed(self.values) for barrier in barriers):
                left = np.inf
            if left < goal * FAST**2:
                return trial + onward, measured(trial), left, True
            if decreases(length, left, damping) or (left < 1 and length > FAST and fresh):
                c, step, fresh = trial, onward, left > FAST**2 * length or damping < 1
                damping = lengthened(damping)
            elif fresh and (left < goal or not (damping := shortened(damping))):
                return c, measured(c), left, left < goal
            else:
                residual, fresh = self.residual(c), True
            if fresh:
                noise = self.factor(c, measured(c))
                step = self.step(residual)
        return c, measured(c), left, False
