"""Any expression of a solution, at the Gauss points of a place or at any other points of its elements."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.fem import simplices
from bumpcli.fem.drawing import is_section
from bumpcli.fem.grid import Grid, Spots
from bumpcli.fem.solution import Elements
from bumpcli.fem.survey import Survey, placed
from bumpcli.geometry.places import Inside, Wall
from bumpcli.numerics.polynomials import gauss
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.problem import Problem

IN_A_SPAN = 3


def values_at(
    survey: Survey, solution: Elements, spots: Spots, t: float, expressions: Iterable[Expr]
) -> Values:
    problem = survey.problem
    slots = tuple(sorted({slot for own in expressions for slot in problem.symbols.slots_in(own)}))
    jets = zip(map(problem.symbols.jet, slots), solution.read(problem, spots, t, slots), strict=True)
    return known_at(survey, spots, t, dict(jets))


def known_at(survey: Survey, spots: Spots, t: float, more: dict[Expr, Array]) -> Values:
    problem, domains = survey.problem, spots.grid.domains[spots.elements, None]
    inside = {node: values[domains] for node, values in survey.inside.items()}
    return Values(problem.known(placed(problem, spots.x, t), placed(problem, spots.normal)) | inside | more)


def lies_on_sides(problem: Problem, place: Inside) -> bool:
    return isinstance(place, Wall) or is_section(problem, place)


def rows_of(survey: Survey, grid: Grid, place: Inside) -> Array:
    """Its sides, or else its elements."""
    if lies_on_sides(survey.problem, place):
        return np.flatnonzero(survey.faces_of(place)[grid.sides[:, 2]])
    return np.flatnonzero(survey.domains_of(place)[grid.domains])


def spots_of(grid: Grid, rows: Array, local: Array) -> Spots:
    """On sides, if the points have one coordinate less."""
    return Spots(grid, rows, local[:, None]) if len(local) == grid.dim else grid.on_sides(rows, local)


def rule(survey: Survey, grid: Grid, place: Inside, count: int) -> tuple[Spots, Array]:
    local, weight = simplices.gauss(grid.dim - lies_on_sides(survey.problem, place), count)
    spots = spots_of(grid, rows_of(survey, grid, place), local)
    return spots, spots.measure * weight


def span_of(problem: Problem, place: Inside) -> tuple[float, float]:
    if (time := problem.time) is None or time in place.fixed:
        return (0.0, 0.0) if time is None else (place.fixed[time], place.fixed[time])
    return place.bounds.get(time, (problem.domain.lo[time], problem.domain.hi[time]))


def instants(
    problem: Problem, solution: Elements, place: Inside, spans: int | None = None
) -> Iterator[tuple[float, float]]:
    """Times and their weights: in each of the solution's steps, or in fewer spans of several."""
    lo, hi = span_of(problem, place)
    if lo == hi:
        yield lo, 1.0
        return
    ends = np.unique(np.r_[lo, solution.times.clip(lo, hi), hi])
    if spans:
        ends = np.unique(ends[np.linspace(0, len(ends) - 1, spans + 1).round().astype(int)])
    nodes, weights = gauss(IN_A_SPAN - bool(spans))
    for start, length in zip(ends, np.diff(ends), strict=False):
        yield from zip((start + length * (nodes + 1) / 2).tolist(), (length * weights).tolist(), strict=True)
