"""The paper's Algorithm 1: regression, which is collocation with no derivatives."""

from dataclasses import replace

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError
from bumpcli.problems.problem import Problem

HELD_OUT = 0.15
LEAST_ROWS = 5


def regression(problem: Problem) -> Problem:
    """The part of a problem that is a target: formulas such as u = sin(x), or else its table."""
    if problem.equations and not any(axes for e in problem.equations for _, axes in e.slots):
        return problem
    if problem.data is None or len(problem.data.fields) < len(problem.unknowns):
        raise InputError(
            "method=fit needs a target for each unknown: an equation with no derivatives, such as "
            "u = sin(x), or a table under data. It never reads `exact`. Use method=pinn to solve a PDE."
        )
    if min(np.isfinite(values).sum() for values in problem.data.fields.values()) < LEAST_ROWS:
        raise InputError(f"method=fit needs at least {LEAST_ROWS} rows of data for each unknown.")
    return replace(problem, equations=(), conditions=(), guesses={})


def split_rows(rows: Array, held_out: bool) -> Array:
    """A table has no fresh points to draw, so some of its rows are kept back to play that part."""
    order, count = stream(0, "rows").permutation(rows), int(np.ceil(HELD_OUT * len(rows)))
    return np.sort(order[:count] if held_out else order[count:])
