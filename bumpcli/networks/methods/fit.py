"""The paper's Algorithm 1: regression, which is collocation with no derivatives."""

from dataclasses import replace

import numpy as np

from bumpcli.errors import InputError
from bumpcli.networks.methods.pinn.plan import PinnPlan
from bumpcli.plans.task import Task
from bumpcli.problems.measurements import LEAST_ROWS
from bumpcli.problems.problem import Problem


class FitPlan(PinnPlan):
    needs_equations = False

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        problem = regression(task.problem)
        if task.settings.sampler and not problem.equations:
            raise InputError(
                f"{task.settings.sampler} chooses points for equations, and a table has its own."
            )
        return problem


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
    assert problem.statements is not None
    unstated = replace(problem.statements, equations=[], conditions=[], jumps=[], periodic=[])
    return replace(problem, equations=(), conditions=(), guesses={}, laws=(), statements=unstated)
