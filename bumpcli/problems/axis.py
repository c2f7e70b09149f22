"""The axis of a round body. It is no wall: it is enough to be finite there, as a patch's functions are."""

from collections.abc import Iterator

import numpy as np

from bumpcli.problems import levels
from bumpcli.problems.geometry.places import Wall
from bumpcli.problems.problem import ADDED, Problem, Relation

NEAR = 1e-9  # of the radius
SINGULAR = 1e-3  # of the highest derivative's coefficient


def odd_unknowns(problem: Problem) -> set[int]:
    """Those that an equation divides by r as often as it differentiates them: radial components."""
    if (r := problem.region.radial) is None or not (axis := Wall(problem.region, plane=(r, 0.0))).share:
        return set()
    (x, normal), found = problem.pilot(axis, 1), set()
    x[r] = near = NEAR * problem.domain.size[r]
    drawn, ones = problem.for_seed(0), np.ones(len(problem.unknowns))
    level = levels.regular(drawn, drawn.equations, ones, ones)
    for equation in (e for e in problem.equations if e.label != ADDED):
        rows = drawn.rows_at(equation, x, normal, level)
        slopes = dict(zip(equation.slots, np.abs(rows[1:]).max(axis=1), strict=False))
        for u, order in ((u, equation.order(r, u)) for u, axes in slopes if not axes):
            if order and slopes[u, ()] * near**order > SINGULAR * slopes.get((u, (r,) * order), np.inf):
                found.add(u)
    return found


def held_on_the_axis(problem: Problem, odd: set[int]) -> Iterator[Relation]:
    """They are zero there, unless the file has said so itself."""
    plane = problem.region.radial or 0, 0.0
    said = [c.slots for c in problem.conditions if getattr(c.place, "plane", None) == plane]
    for u in sorted(u for u in odd if ((u, ()),) not in said):
        text, value = f"{problem.unknowns[u]} = 0 on the axis", problem.symbols.jet((u, ()))
        yield Relation(ADDED, text, value, problem.symbols, Wall(problem.region, plane=plane))
