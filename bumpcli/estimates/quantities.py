"""The numbers that a problem asks for, each with an estimate of its error.

Each is found twice: from the solution, and from the check's richer one with a finer quadrature.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.models.solutions import Solution
from bumpcli.patches import quadrature
from bumpcli.patches.cuts import cutters_of
from bumpcli.patches.solution import Slabs
from bumpcli.problems.geometry.places import Inside, lattice
from bumpcli.problems.problem import Problem, Quantity

FINER = 3  # further nodes per axis, the second time
SAFETY = 2.0  # on the difference between the two: the second is not exact either
STARTS, ZOOMS, ZOOM, ZOOM_POINTS = 4, 36, 0.55, 60  # of the search for an extreme, from the best samples
FIRST_REACH = 0.05  # of the domain
ROUNDING = 1e-12
BLOCK = 200_000  # points at once


class Reader:
    def __init__(self, problem: Problem, solution: Solution, mesh: Slabs, extra: int) -> None:
        self.problem, self.solution, self.mesh, self.extra = problem, solution, mesh, extra
        self.cutters = cutters_of(problem)
        self.constants = dict(zip(problem.guesses, getattr(solution, "constants", ()), strict=False))

    def _at(self, expression: Expr, x: Array, normal: Array, more: dict[Any, float] | None = None) -> Array:
        problem, slots = self.problem, self.problem.symbols.slots_in(expression)
        jets = zip(
            map(problem.symbols.jet, slots),
            self.solution.jet(problem, x, slots) if slots else (),
            strict=True,
        )
        values = problem.known(x, normal) | self.constants | dict(jets) | (more or {})
        return problem.formula(expression)(values, x.shape[1])[0]

    def _rules(self, place: Inside) -> list[quadrature.Rule]:
        """In blocks of a bounded size."""
        blocks, waiting = [], list[quadrature.Rule]()
        for part in self.mesh.parts:
            for leaf, zone in enumerate(part.tree.zone):
                count = part.basis.degree + self.extra
                waiting.append(quadrature.rule(self.cutters[zone], place, part.tree[leaf], count))
                if sum(rule.weight.size for rule in waiting) > BLOCK or (
                    part is self.mesh.parts[-1] and leaf == len(part.tree) - 1
                ):
                    blocks.append(quadrature.Rule(*map(np.hstack, zip(*waiting, strict=True))))
                    waiting = []
        return [block for block in blocks if block.weight.size]

    def _greatest(self, expression: Expr, place: Inside, rules: list[quadrature.Rule]) -> float:
        domain, found = self.problem.domain, []
        x = np.hstack([rule.x for rule in rules])
        values = np.concatenate([self._at(expression, rule.x, rule.normal) for rule in rules])
        offsets = (2 * lattice(len(x), ZOOM_POINTS * len(x)) - 1) * domain.size[:, None]
        for start in np.argsort(-values)[:: max(1, min(50, len(values) // STARTS))][:STARTS]:
            best, value = x[:, [start]], values[start]
            for zoom in range(ZOOMS):
                near = np.clip(
                    best + FIRST_REACH * ZOOM**zoom * offsets, domain.lo[:, None], domain.hi[:, None]
                )
                near, normal = place.snap(near)
                if near.size and (trials := self._at(expression, near, normal)).max() > value:
                    best, value = near[:, [trials.argmax()]], trials.max()
            found.append(value)
        return float(max(found))

    def value(self, quantity: Quantity) -> float:
        place, found = quantity.place, {}
        rules = self._rules(place) if quantity.aggregates else []
        for symbol, (kind, integrand, _) in quantity.aggregates.items():
            if not rules:
                found[symbol] = np.nan
            elif kind in ("maximum", "minimum"):
                sign = 1 if kind == "maximum" else -1
                found[symbol] = sign * self._greatest(sign * integrand, place, rules)
            else:
                total = sum(self._at(integrand, rule.x, rule.normal) @ rule.weight for rule in rules)
                found[symbol] = total / (sum(rule.weight.sum() for rule in rules) if kind == "mean" else 1)
        x, normal = self.problem.pilot(place, 1)
        return float(
            self._at(
                quantity.expression, x[:, :1], normal[:, :1], {s: np.float64(v) for s, v in found.items()}
            )[0]
        )


def reported_quantities(
    problem: Problem, solution: Solution, richer: Solution, mesh: Slabs
) -> dict[str, Any]:
    """`mesh` has patches on which both are smooth."""
    first, second = Reader(problem, solution, mesh, 0), Reader(problem, richer, mesh, FINER)
    values, errors = {}, {}
    with np.errstate(all="ignore"):
        for quantity in problem.quantities:
            values[quantity.name] = value = first.value(quantity)
            errors[quantity.name] = SAFETY * abs(second.value(quantity) - value) + ROUNDING * abs(value)
    return {"quantities": values, "quantity_errors": errors}
