"""Say what does not hold, and where, when a solve has gone wrong."""

from __future__ import annotations

import numpy as np
import sympy

from bumpcli.patches.equations import Group
from bumpcli.patches.strong.iterates import values_at
from bumpcli.patches.strong.linearised import Linearised
from bumpcli.problems.expressions.symbols import Choose, show
from bumpcli.problems.problem import Problem

BALANCED = 0.01  # a larger imbalance is a contradiction; a singular corner leaves far less


def contradiction(richer: Linearised, error: float) -> str | None:
    return unmet(richer) if error < BALANCED < _imbalance(richer) else None


def not_finite(solved: Linearised) -> str | None:
    """At the iterate, or a step beyond it."""
    layout, here = solved.layout, solved.iterate
    batches = [batch for batch in layout.batches if batch.role in ("equation", "condition")]
    for iterate in (here, here.plus(solved.system.step(solved.elimination, solved.residual))):
        for batch in batches if np.isfinite(iterate.coefficients).all() else ():
            if found := without_value(
                layout.problem, batch.group, values_at(layout, batch, iterate, solved.weights)
            ):
                return found
    return None


def without_value(problem: Problem, group: Group, values: dict) -> str | None:
    """Name the innermost part of a formula that has no finite value at some point, and that point."""
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    for relation, row in zip(group.relations, group.residuals(values), strict=True):
        for point in np.argwhere(~np.isfinite(np.broadcast_to(row, shape)))[:1]:
            there = {symbol: np.broadcast_to(value, shape)[*point] for symbol, value in values.items()}
            part = _innermost(problem, relation.residual, there)
            place = problem.describe(np.array([there[symbol] for symbol in problem.symbols.coordinates]))
            given = "".join(f", {s} = {there[s]:.3g}" for s in relation.variables if part.has(s))
            return f"in {relation.label}, {show(part):.80} has no finite value at {place}{given}."
    return None


def _innermost(problem: Problem, expression: sympy.Expr, values: dict) -> sympy.Expr:
    parts = expression.args
    if isinstance(expression, Choose):
        parts = parts[1:2] if problem.formula(parts[0]).rows(values)[0] > 0.5 else parts[2:]
    bad = [part for part in parts if not np.isfinite(problem.formula(part).rows(values)[0])]
    return _innermost(problem, bad[0], values) if bad else expression


def _imbalance(solved: Linearised) -> float:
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
            key = (side.axis, u, order)
            slope = tuple(order * (a == side.axis) for a in range(layout.basis.dim))
            own = coefficients[side.leaves, u] @ side.stencil.matrix(slope)[0] if order else 0 * half
            jumps[key] = jumps.get(key, 0) + areas @ (np.abs(rows[:, k, 0]) / half**order)
            sizes[key] = max(
                sizes.get(key, system.sizes[u] / length**order), np.max(areas * np.abs(own) / half**order)
            )
    return max((jumps[key] / sizes[key] for key in jumps), default=0.0)


def unmet(solved: Linearised) -> str:
    """Name the relation with the largest weighted residual, with that residual in its own units."""
    layout, iterate = solved.layout, solved.iterate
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
