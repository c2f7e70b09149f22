"""Find the elements that are too large for a source or a coefficient. Every degree could miss it alike."""

from __future__ import annotations

import numpy as np
import sympy

from bumpcli.arrays import Array
from bumpcli.fem import reading
from bumpcli.fem.solution import Grid
from bumpcli.fem.survey import Survey
from bumpcli.geometry.places import Wall
from bumpcli.problems.checks import known_parts

COARSE = 3  # Gauss nodes along each axis, about as the lowest degree has
FINE = 400_000  # points over a place, at least
MISSED = 0.02  # of an expression's integral: an element whose coarse rule is off by more is too large
INSTANTS = 5


def too_large(survey: Survey, grid: Grid) -> Array:
    problem, found = survey.problem, np.zeros(len(grid.cells), bool)
    space = {problem.symbols.coordinates[axis] for axis in problem.space}
    for relation in (
        own
        for own in problem.relations
        if isinstance(own.place, Wall)
        or not space & {problem.symbols.coordinates[k] for k in own.place.fixed}
    ):
        variables = {*relation.variables, *([problem.eigenvalue.symbol] if problem.eigenvalue else [])}
        parts = {own for own in known_parts(relation.residual, variables) if _varies(own, space, survey)}
        if not parts or not (rows := reading.rows_of(survey, grid, relation.place)).size:
            continue
        dim = grid.dim - isinstance(relation.place, Wall)
        counts = COARSE, max(2 * COARSE, round((FINE / len(rows)) ** (1 / dim)))
        rules = [reading.rule(survey, grid, relation.place, min(count, 60)) for count in counts]
        for t in np.unique(np.linspace(*reading.span_of(problem, relation.place), INSTANTS)):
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
