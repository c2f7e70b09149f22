"""EDNN (Du and Zaki): u = g + D · model(x; θ(t)), with dθ/dt = argmin ‖Jγ - N[u]‖ at fixed points.

g carries the wall values and D vanishes on those walls; a periodic coordinate enters as a point on a
circle. So both kinds of condition hold exactly. Other wall conditions join the least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import sympy
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.expressions.symbols import Formula, Slots
from bumpcli.problems.problem import Problem
from bumpcli.problems.scales import Scales
from bumpcli.settings import Recipe

STENCIL = 6  # states that an interpolation in time goes through


def evolution_form(problem: Problem) -> Evolution:
    try:
        form = Evolution.of(problem)
    except InputError as reason:
        raise InputError(f"method=ednn does not suit this problem: {reason}. Use method=pinn.") from None
    time = problem.symbols.coordinates[form.time]
    if any(not c.linear or c.order(form.time) or any(s.has(time) for s in c.slopes) for c in form.others):
        raise InputError(
            "method=ednn needs linear wall conditions with steady coefficients. Use method=pinn."
        )
    if problem.input and any(g.has(problem.input.symbol) for sides in form.pinned for g in sides.values()):
        raise InputError("method=ednn cannot build an input function into the walls. Use method=pinn.")
    if problem.input and form.time in problem.input.axes:
        raise InputError("method=ednn cannot follow an input function of time. Use method=pinn.")
    return form


def spatial_chart(form: Evolution, scales: Scales, recipe: Recipe) -> Chart:
    problem = form.problem
    plain = "linear" if recipe.scale_coordinates or form.periodic else "raw"
    kinds = ["circle" if k in form.periodic else plain for k in range(problem.dim)]
    kinds[form.time] = "absent"
    walls = [
        [sum(1 + end for a, end in sides if a == k) for k in range(problem.dim)] for sides in form.pinned
    ]
    return Chart(
        problem.domain,
        kinds,
        0 * scales.offset,
        scales.size if recipe.scale_unknowns else np.ones_like(scales.size),
        walls=walls,
    )


def lifted(form: Evolution, levels: Array, expression: Expr) -> Expr:
    """The expression with g + w in place of u; its jet symbols then stand for w."""
    symbols, changes = form.problem.symbols, {}
    for u, axes in symbols.slots_in(expression):
        symbol = symbols.jet((u, axes))
        changes[symbol] = symbol + reduce(symbols.derivative, axes, form.lift(u, float(levels[u])))
    return expression.xreplace(changes)


def quadrature(form: Evolution, per_axis: int) -> tuple[Array, Array]:
    """Points, and roots of their weights. With exact integrals the projection is Galerkin's, and stable."""
    problem, rules = form.problem, []
    for axis in range(problem.dim):
        nodes, weights = np.polynomial.legendre.leggauss(per_axis)
        even = (np.arange(per_axis) + 0.5) / per_axis, np.full(per_axis, 1 / per_axis)
        rule = even if axis in form.periodic else ((nodes + 1) / 2, weights / 2)
        rules.append((np.zeros(1), np.ones(1)) if axis == form.time else rule)
    unit, weight = (
        np.stack(np.meshgrid(*part, indexing="ij")).reshape(problem.dim, -1)
        for part in zip(*rules, strict=True)
    )
    return problem.domain.at(unit), np.sqrt(weight.prod(axis=0))


@dataclass(frozen=True)
class Trajectory:
    """The weights at `places` take the values `states[k]` at `times[k]`; the others stay as in `model`."""

    chart: Chart
    model: Model
    levels: Array
    places: Array
    times: Array
    states: Array

    @property
    def n_parameters(self) -> int:
        return self.model.n_parameters

    def pieces(self, problem: Problem) -> list[Piece]:
        return [Piece(self.chart, self.model)]

    @cached_property
    def _lifts(self) -> dict[Slots, Formula]:
        return {}

    def _lift(self, problem: Problem, x: Array, slots: Slots) -> Array:
        if slots not in self._lifts:
            form, jets = Evolution.of(problem), [problem.symbols.jet(slot) for slot in slots]
            self._lifts[slots] = Formula(*(sympy.S(lifted(form, self.levels, s) - s) for s in jets))
        return self._lifts[slots](problem.known(x), x.shape[1])

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        """Interpolates the function between the stored times, as its weights need not be smooth."""
        time, size = problem.time, min(STENCIL, len(self.times))
        t = np.clip(x[time], self.times[0], self.times[-1])
        first = np.clip(np.searchsorted(self.times, t) - size // 2, 0, len(self.times) - size)
        nodes = self.times[first[:, None] + np.arange(size)]
        orders = [axes.count(time) for _, axes in slots]
        shares = {order: _lagrange(nodes, t, order) for order in set(orders)}
        probe = Probe(self.chart, x, tuple((u, tuple(k for k in axes if k != time)) for u, axes in slots))
        model, vector = self.model.snapshot(), self.model.vector()
        raw = np.empty((size, len(probe.slots), len(t)))
        for k in np.unique(np.unique(first)[:, None] + np.arange(size)):
            users = np.flatnonzero((first <= k) & (k < first + size))
            vector[self.places] = self.states[k]
            model.assign(vector)
            raw[k - first[users], :, users] = model.jet(probe.inputs[:, users], probe.slots).T
        jets = np.stack([probe.push(part) for part in raw], axis=-1)
        result = [(shares[order] * jet).sum(axis=1) for order, jet in zip(orders, jets, strict=True)]
        return result + self._lift(problem, x, slots)


def _lagrange(nodes: Array, t: Array, order: int) -> Array:
    """Weights (points, nodes) for a derivative at t of the polynomial through each row of nodes."""
    size = nodes.shape[1]
    if order >= size:
        return np.zeros_like(nodes)
    span = np.ptp(nodes, axis=1, keepdims=True) if size > 1 else np.ones_like(nodes)
    powers = ((nodes - t[:, None]) / span)[:, None, :] ** np.arange(size)[:, None]
    wanted = np.prod(np.arange(1, order + 1)) * np.eye(size)[order]
    return np.linalg.solve(powers, wanted) / span**order
