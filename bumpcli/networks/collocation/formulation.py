"""Physics-informed collocation: every equation, condition and measurement becomes a term."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Inside
from bumpcli.networks.collocation.points import INSIDE, Cloud
from bumpcli.networks.collocation.terms import Term
from bumpcli.problems.measurements import LEAST_ROWS, split_rows
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.scales import Scales, residual_size
from bumpcli.problems.solutions import Field

DATA_WEIGHT = 0.3  # against the equations: low enough that noise does not bend them


@dataclass(frozen=True)
class Collocation:
    """With no scales, residuals stay in the problem's own units, as in the paper."""

    problem: Problem
    scales: Scales | None
    condition_weight: float = 1.0
    earlier: Field | None = None  # the solution up to this window of time
    all_rows: bool = False  # keep no measurements back, even where nothing else would show overfitting
    factors: Mapping[str, float] = field(default_factory=dict)  # on the losses of the file's entries
    so_far: Field | None = None  # a recent solution, by which the equations are weighted
    fading: float = 0.0  # the e-folds by which the weights fall from the first time to the last

    def terms(self, cloud: Cloud) -> list[Term]:
        inside = [self.term(equation, cloud, equation.place) for equation in self.problem.equations]
        return inside + self.conditions(cloud) + self.measurements(cloud.fresh)

    def conditions(self, cloud: Cloud) -> list[Term]:
        problem, time = self.problem, self.problem.time
        if self.earlier is None or time is None:
            return [self.term(c, cloud, c.place) for c in problem.conditions]
        terms = [self.term(c, cloud, c.place) for c in problem.conditions if time not in c.place.fixed]
        start = Inside(problem.region, {time: float(cloud.box.lo[time])})
        for u in range(len(problem.unknowns)):
            for order in range(problem.order(time, u)):
                terms.append(self.term(problem.match((u, (time,) * order)), cloud, start, self.earlier))
        return terms

    def term(self, relation: Relation, cloud: Cloud, place: Inside, target: Field | None = None) -> Term:
        problem = self.problem
        sites = cloud.sites(place, INSIDE if place is relation.place and relation.interior else relation.text)
        weight = sites.weight * np.sqrt(self.factors.get(relation.label, 1))
        if place is not relation.place or not relation.interior:
            weight = weight * np.sqrt(self.condition_weight * place.sides / (2 * problem.dim))
        if self.scales is not None:
            weight = weight / residual_size(problem, relation, sites.x, sites.normal, self.scales)
        if self.so_far is not None and place is relation.place and relation.interior:
            scaled = Term(problem, relation, sites.x, sites.normal, weight / sites.weight)
            weight = weight * _relief(scaled, self.so_far)
        if self.fading and problem.time is not None:
            weight = weight * _faded(cloud.box.unit(sites.x)[problem.time], self.fading)
        values = target(sites.x, relation.slots)[0] if target else 0.0
        return Term(
            problem, relation, sites.x, sites.normal, weight, values, label="start" if target else None
        )

    def measurements(self, fresh: bool) -> list[Term]:
        problem, data, terms = self.problem, self.problem.data, []
        if data is None:
            return []
        for u, values in data.fields.items():
            rows = np.flatnonzero(np.isfinite(values))
            if not (self.all_rows or problem.determined or len(rows) < LEAST_ROWS):
                rows = split_rows(rows, fresh)
            weight = np.full(len(rows), (DATA_WEIGHT if problem.equations else 1) / np.sqrt(len(rows)))
            weight /= self.scales.size[u] if self.scales else 1
            x = data.x[:, rows]
            terms.append(Term(problem, problem.match((u, ())), x, 0 * x, weight, values[rows]))
        return terms


def _faded(elapsed: Array, rate: float) -> Array:
    """Causal weights (Wang, Sankaran and Perdikaris), here exponential. Their mean square is 1."""
    return np.exp(-rate * elapsed) * np.sqrt(2 * rate / -np.expm1(-2 * rate))


def _relief(scaled: Term, field: Field) -> Array:
    """In a thin layer an equation's terms are huge, and their residual would drown all others. So it counts
    there by the inverse root of their size: midway from an absolute residual to a relative one."""
    jet = scaled.jet(field)
    slopes = scaled.rows(jet, np.array(list(scaled.problem.guesses.values())))[1 : 1 + len(jet)]
    derivatives = [bool(axes) for _, axes in scaled.relation.slots]
    size = np.nan_to_num(np.linalg.norm((slopes * jet)[derivatives], axis=0))
    return (1 + size**2) ** -0.25
