"""Values of the unknowns at which to try a problem's relations, before there is a solution.

No fixed value will do: 1/T, log(T - 273), sqrt(1 - c) and 1/(Te - Tp) each lack a value at some round number.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem, Relation

PILOT = 400  # values from each condition, so that all weigh the same
STEPS = 1.0, 0.3, 3.0, 0.03, 30.0, 1e3, 1e-3, 1e6  # away from a level that has no value, in the order tried
APART = 0.3  # unknowns that step together differ by up to this share, since their difference may divide
BESIDE = 1e-3  # of a given level: so far off it, a coefficient that vanishes just there does not
GENTLE = 1e-3  # a slope for the unknowns: not 0, where a power law fails, yet it turns no solid inside out


def rows_near(problem: Problem, relation: Relation, x: Array, normal: Array, level: Array) -> Array:
    """The relation's residual and slopes where each unknown is at its `level`, and nearly flat."""
    known = problem.known(x, normal)
    for (u, axes), slope in zip(relation.slots, GENTLE * _unequal(len(relation.slots)), strict=True):
        known[problem.symbols.jet((u, axes))] = slope if axes else np.float64(level[u])
    return relation.formula(known, x.shape[1])


def given_values(problem: Problem, u: int) -> Array:
    """The values that conditions and measurements ask of an unknown, were it level."""
    direct: list[Array] = []
    mixed: list[Array] = []
    if problem.data and u in problem.data.fields:
        direct.append(problem.data.fields[u])
    for c in problem.conditions:
        if c.periodic is None and c.slots[0] == (u, ()) and {v for v, _ in c.slots} == {u}:
            zero = np.zeros(len(problem.unknowns))
            start = regular(problem, [c], zero, zero + 1)
            rows = problem.rows_at(c, *problem.pilot(c.place), start)
            with np.errstate(all="ignore"):
                values = np.resize(start[u] - rows[0] / rows[1], PILOT)
            (direct if len(c.slots) == 1 else mixed).append(values)
    values = np.concatenate(direct or mixed or [np.zeros(0)])
    return values[np.isfinite(values)]


def given_means(problem: Problem) -> Array:
    """Per unknown; 0 for one that is given nowhere."""
    given = [given_values(problem, u) for u in range(len(problem.unknowns))]
    return np.array([values.mean() if values.size else 0.0 for values in given])


def have_values(problem: Problem, relations: Sequence[Relation], level: Array) -> bool:
    """Whether these relations and their slopes are finite, with each unknown at its level."""
    risky = (r for r in relations if not r.residual.is_polynomial(*r.variables))
    return all(np.isfinite(rows_near(problem, r, *problem.pilot(r.place), level)).all() for r in risky)


def regular(problem: Problem, relations: Sequence[Relation], level: Array, size: Array) -> Array:
    """These levels; or, if the relations have no value there, others some `size` away at which they do."""
    return next((own for own in _around(level, size) if have_values(problem, relations, own)), level)


def ordinary(problem: Problem) -> Array:
    """Levels beside the given ones, at which the equations have a value, and nothing vanishes by chance."""
    means = given_means(problem)
    size = np.where(means, np.abs(means), 1.0)
    return regular(problem, problem.equations, means + BESIDE * size * _unequal(len(means)), size)


def _unequal(count: int) -> Array:
    return 1 + APART * np.arange(count) / count


def _around(level: Array, size: Array) -> Iterator[Array]:
    """First, only those move that are at 0, which is most often for want of any given value."""
    yield level
    unequal = _unequal(len(level))
    for step in STEPS:
        for moved in (level == 0, unequal, unequal[::-1]):
            yield level + step * size * moved
            yield level - step * size * moved
