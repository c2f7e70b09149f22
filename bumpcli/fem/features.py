"""Find the elements that are too large for a source, a coefficient or an integrand.
Every degree could miss it alike."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy

from bumpcli.arrays import Array
from bumpcli.fem import reading
from bumpcli.fem.grid import Grid
from bumpcli.fem.survey import Survey
from bumpcli.geometry.places import Inside, Wall
from bumpcli.problems.checks import known_parts
from bumpcli.problems.problem import Problem

COARSE = 3  # Gauss nodes along each axis, about as the lowest degree has
FINE = 400_000  # points over a place, at least
MISSED = 0.02  # of an expression's integral: an element whose coarse rule is off by more is too large
INSTANTS = 5


def _data(problem: Problem) -> Iterator[tuple[set[sympy.Expr], Inside]]:
    """The known parts of each relation and of each integrand, and where they count."""
    for relation in problem.relations:
        variables = {*relation.variables, *([problem.eigenvalue.symbol] if problem.eigenvalue else [])}
        yield set(known_parts(relation.residual, variables)), relation.place
    for quantity in problem.quantities:
        for own in quantity.aggregates.values():
            variables = {*problem.symbols.slots, *problem.symbols.normals.values()}
            yield set(known_parts(own.integrand, variables)), quantity.place


def too_large(survey: Survey, grid: Grid) -> Array:
    problem, found = survey.problem, np.zeros(len(grid.cells), bool)
    space = {problem.symbols.coordinates[axis] for axis in problem.space}
    for known_ones, place in _data(problem):
        if not isinstance(place, Wall) and set(place.fixed) & set(problem.space):
            continue
        parts = {own for own in known_ones if _varies(own, space, survey)}
        if not parts or not (rows := reading.rows_of(survey, grid, place)).size:
            continue
        dim = grid.dim - isinstance(place, Wall)
        counts = COARSE, max(2 * COARSE, round((FINE / len(rows)) ** (1 / dim)))
        rules = [reading.rule(survey, grid, place, min(count, 60)) for count in counts]
        for t in np.unique(np.linspace(*reading.span_of(problem, place), INSTANTS)):
            known = [reading.known_at(survey, spots, t, {}) for spots, _ in rules]
            for part in parts:
                coarse, fine = (
                    (np.abs(values[part]) * weight).sum(axis=1)
                    for values, (_, weight) in zip(known, rules, strict=True)
                )
                found[rules[0][0].elements[np.abs(coarse - fine) > MISSED * fine.sum()]] = True
    return found


def _varies(expression: sympy.Expr, space: set[sympy.Symbol], survey: Survey) -> bool:
    """Within a domain."""
    plain = expression.xreplace(dict.fromkeys(survey.inside, sympy.Symbol("inside")))
    return bool(plain.free_symbols & space)
