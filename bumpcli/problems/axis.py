"""The axis of a round body. It is no wall: it is enough to be finite there, as a patch's functions are."""

from collections.abc import Iterator

import numpy as np

from bumpcli.geometry.places import Wall
from bumpcli.problems import levels
from bumpcli.problems.problem import ADDED, Problem, Relation

NEAR = 1e-9  # of the radius
SINGULAR = 1e-3  # of the highest derivative's coefficient
PLATE_ORDER = 4  # below this, least squares finds the zero slope on the axis by itself


def odd_unknowns(problem: Problem) -> set[int]:
    """Those that an equation divides by r as often as it differentiates them: radial components."""
    return _singular(problem, 0, least_order=1)


def _singular(problem: Problem, derivative: int, least_order: int) -> set[int]:
    """The unknowns of at least this order in r, of which this derivative is divided by r as many times as
    it is below the highest."""
    if (r := problem.region.radial) is None or not (axis := Wall(problem.region, plane=(r, 0.0))).share:
        return set()
    (x, normal), found = problem.pilot(axis, 1), set()
    x[r] = near = NEAR * problem.domain.size[r]
    drawn, ones = problem.for_seed(0), np.ones(len(problem.unknowns))
    level = levels.regular(drawn, drawn.equations, ones, ones)
    for equation in (e for e in problem.equations if e.label != ADDED):
        rows = drawn.rows_at(equation, x, normal, level)
        slopes = dict(zip(equation.slots, np.abs(rows[1:]).max(axis=1), strict=False))
        lower = (r,) * derivative
        for u, order in ((u, equation.order(r, u)) for u, axes in slopes if axes == lower):
            highest = slopes.get((u, (r,) * order), np.inf)
            if order >= least_order and slopes[u, lower] * near ** (order - derivative) > SINGULAR * highest:
                found.add(u)
    return found


def held_on_the_axis(problem: Problem, odd: set[int]) -> Iterator[Relation]:
    """They are zero there, unless the file has said so itself. So is a plate's slope, since its term u_r/r³
    must be finite, which least squares alone enforces too weakly."""
    plane = problem.region.radial or 0, 0.0
    said = [c.slots for c in problem.conditions if getattr(c.place, "plane", None) == plane]
    for u in sorted(u for u in odd if ((u, ()),) not in said):
        text, value = f"{problem.unknowns[u]} = 0 on the axis", problem.symbols.jet((u, ()))
        yield Relation(ADDED, text, value, problem.symbols, Wall(problem.region, plane=plane))
    spoken_for = {u for slots in said for u, _ in slots}
    for u in sorted(_singular(problem, 1, PLATE_ORDER) - odd - spoken_for):
        slope = problem.symbols.jet((u, (plane[0],)))
        yield Relation(
            ADDED, f"{slope} = 0 on the axis", slope, problem.symbols, Wall(problem.region, plane=plane)
        )
