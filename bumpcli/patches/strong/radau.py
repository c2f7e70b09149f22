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
from bumpcli.numerics.newton import FAST, Newton, Trial
from bumpcli.patches.basis import Basis, legendre_basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.forms import NEWTON_STEPS, Form, Indicators, Solved, State, Weights
from bumpcli.patches.measure import Measure
from bumpcli.patches.poles import Barrier
from bumpcli.patches.solution import Patches
from bumpcli.patches.strong.failures import without_value
from bumpcli.patches.truncation import truncation
from bumpcli.system.budget import on_time

NOISE = 30 * np.finfo(float).eps  # of the terms of an equation
AHEAD = 0.04  # of the goal: errors add up over many slabs, and a further step costs little


@cache
def radau(count: int) -> Array:
    """The points on (−1, 1]."""
    return np.r_[np.sort(legendre.legroots(np.r_[np.zeros(count - 1), -1, 1]).real)[:-1], 1]


@dataclass(frozen=True)
class Collocated(Solved):
    truncation: Array
    values: dict[Any, Any]  # of every symbol at the points, in the last iterate, or one that had no residual

    @property
    def misfits(self) -> Array:
        return self.truncation

    def indicators(self) -> Indicators:
        return Indicators(self.misfits[:, None] ** 2, self.misfits)

    def without_value(self) -> str | None:
        return without_value(self.layout.problem, self.layout.equations.inside, self.values)


class RadauForm(Form):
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
            per_length = (2 / earlier.tree.size.item()) ** orders
            start = per_length * (before[unknowns] * self.ends[orders, 1]).sum(axis=1)
        assert start is not None
        with np.errstate(all="ignore"):
            slab = Slab(self, state.patches, start, weights, goal, least)
            converged, left = slab.run(2 * most_steps)
            found, sizes, squares = slab.c, slab.sizes(slab.c), 0.0
            for order in set(self.orders.tolist()):
                relative = (found / sizes[:, None])[None, self.orders == order]
                squares += truncation(self.basis, relative, len(self.points) + order - 1)[0]
        solved = replace(state, patches=replace(state.patches, coefficients=(found @ self.to_basis)[None]))
        layout = Measure(self.equations, tree, self.basis, {})
        misfits = np.sqrt(np.nan_to_num(squares, nan=1))
        return Collocated(
            solved, converged, left, layout, weights, sizes, misfits, slab.failing or slab.values
        )


class Slab(Newton):
    """Its iterate `c` holds Legendre coefficients, (unknowns, degrees)."""

    cheap = True

    def __init__(
        self, form: RadauForm, guess: Patches, start: Array, weights: Weights, goal: float, least: Array
    ) -> None:
        self.form, self.group, self.start = form, form.equations.inside, start
        self.goal, self.least, self.noise = goal, least, 0 * least
        problem, lo, half = form.equations.problem, guess.tree.lo.item(), guess.tree.size.item() / 2
        self.known = problem.known(lo + half * (form.points[None] + 1)) | weights.symbols(problem)
        self.failing: dict[Any, Any] = {}
        per_length = half ** -np.arange(len(form.tables))[:, None, None]
        self.tables, self.at_start = form.tables * per_length, (form.ends * per_length)[form.handed[1], 0]
        self.c = guess.coefficients[0] @ form.from_basis * form.used
        self.evaluated = self.c, self.residual(self.c)
        guarded = (own for own in form.equations.denominators if own.relation.interior)
        self.barriers = [Barrier(own, self.values, len(form.points)) for own in guarded]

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

    def sizes(self, *iterates: Array) -> Array:
        """None is so small that rounding would miss the goal."""
        sizes = np.max([self.least, self.noise / self.goal, *np.linalg.norm(iterates, axis=2)], axis=0)
        return np.where(sizes > 0, sizes, sizes.max() or 1)

    def linearise(self, urgent: bool) -> None:
        residual = self.evaluated[1] if self.evaluated[0] is self.c else self.residual(self.c)
        self.noise = self.factor(self.c, self.sizes(self.c))
        self.change, self.fresh = self.step(residual), True

    def attempt(self, damping: float) -> Trial:
        trial = self.c + damping * self.change
        self.evaluated = trial, self.residual(trial)
        self.onward = self.step(self.evaluated[1])
        sizes = self.sizes(self.c, trial, trial + self.onward)
        length, left = (float(np.max(np.linalg.norm(s, axis=1) / sizes)) for s in (self.change, self.onward))
        if any(barrier.crossed(self.values) for barrier in self.barriers):
            left = np.inf
        at_rounding = self.fresh and not left < FAST * length
        from_afar = self.fresh and left < 1 and length > FAST  # a species that starts from nothing
        return Trial(length, left, self.goal * (1 if at_rounding else AHEAD), from_afar)

    def accept(self) -> None:
        self.c, self.change, self.fresh = self.evaluated[0], self.onward, False

    def polish(self) -> None:
        self.c = self.c + self.change
