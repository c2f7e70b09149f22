"""Continuation in the viscosity, for flows whose layers are thinner than a first layout resolves.

Least squares prefers a smeared shock to a badly resolved sharp one, and stays there. So training begins
with the diffusion multiplied up, and takes the factor back to 1 as the bumps follow the layers.
"""

from dataclasses import replace

import numpy as np

from bumpcli.collocation.scales import Scales, typical_slopes
from bumpcli.problems.problem import Problem, Relation


def eased(problem: Problem, factor: float) -> Problem:
    if factor == 1:
        return problem
    return replace(problem, equations=tuple(_eased(problem, e, factor) for e in problem.equations))


def _eased(problem: Problem, equation: Relation, factor: float) -> Relation:
    viscous = [problem.symbols.jet(s) for s in equation.slots if len(s[1]) == 2 and problem.time not in s[1]]
    return replace(equation, residual=equation.residual.xreplace({s: factor * s for s in viscous}))


def peclet(problem: Problem, scales: Scales) -> float:
    """Convection over diffusion at the data's wavenumbers; 0 for a problem that is not such a flow."""
    linear, largest = all(e.linear for e in problem.equations), 0.0
    if problem.data or (problem.time is not None and (linear or problem.order(problem.time) > 1)):
        return 0.0
    for equation in problem.equations:
        slopes = typical_slopes(problem, equation, *problem.pilot(equation.place), scales).mean(axis=1)
        sizes = np.zeros((len(problem.unknowns), 5))
        for (u, axes), slope in zip(equation.slots, slopes, strict=True):
            sizes[u, len(axes)] += slope * scales.typical((u, axes)) * (problem.time not in axes)
        if sizes[:, 3:].any():
            return 0.0
        largest = max([largest, *(size[1] / size[2] for size in sizes if size[2] > 0)])
    return largest
