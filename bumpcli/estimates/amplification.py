"""How long a stretch of time least squares can be trusted with.

Where a reaction amplifies small errors, as ahead of a front, a tiny residual early on can hide a large
error later. Least squares over the whole time misses that, in training and in the error estimate alike.
Marching through shorter stretches does not.
"""

import numpy as np

from bumpcli.collocation.terms import Field
from bumpcli.models.solutions import value_slots
from bumpcli.problems.geometry.places import lattice
from bumpcli.problems.geometry.shapes import Box
from bumpcli.problems.problem import Problem

E_FOLDINGS = 3.0  # in one stretch
MOST_STRETCHES = 16


def trusted_time(problem: Problem, field: Field, box: Box) -> float:
    """From the largest eigenvalue of the terms with no derivatives, about this field. It may be infinite."""
    time, count = problem.time, len(problem.unknowns)
    if time is None or not problem.space or problem.order(time) != 1 or len(problem.equations) != count:
        return np.inf
    x, normal = problem.interior.scatter(lambda count: box.at(lattice(problem.dim, count)), 400)
    values = field(x, value_slots(problem))
    mass, reaction = np.zeros((2, x.shape[1], count, count))
    for row, equation in enumerate(problem.equations):
        slopes = problem.rows_at(equation, x, normal, values)[1:]
        for (u, axes), slope in zip(equation.slots, slopes, strict=False):
            if axes in ((), (time,)):
                (mass if axes else reaction)[:, row, u] = np.nan_to_num(slope, posinf=0, neginf=0)
    regular = np.linalg.det(mass) != 0
    rates = np.linalg.eigvals(np.nan_to_num(np.linalg.solve(mass[regular], -reaction[regular])))
    rate = rates.real.max(initial=0)
    return max(E_FOLDINGS / rate, problem.domain.size[time] / MOST_STRETCHES) if rate else np.inf
