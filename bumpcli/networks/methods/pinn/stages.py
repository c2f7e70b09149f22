"""The easier problems through which a hard one is reached.

Least squares trades a small residual early on for an easier future: it misplaces a front, or smears a shock,
and stays there. So at first only the early times count, and the diffusion of a fast flow is multiplied up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.expressions.symbols import MAX_ORDER
from bumpcli.problems.marches import marches
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.scales import Scales, typical_slopes

EASY = 7.0  # a Péclet number whose layers a first layout resolves
THINNING = 1.7  # the viscosity's fall from one stage to the next
FIRST_FADING = 16.0  # so the first stage sees a quarter of the time before its weights fall to 2%
LAST_FADING = 2.0  # a gentler one is no stage of its own
MOST_GROWTH = 6.0  # e-folds: with weights that fall further, the last times would go unsolved


@dataclass(frozen=True)
class Stage:
    viscosity: float = 1.0  # the factor on the diffusion
    fading: float = 0.0  # the e-folds by which the weights fall over the time
    growth: float = 0.0  # those by which an early error grows, and so the fading that is to stay

    @staticmethod
    def first(problem: Problem, scales: Scales, start: Piece) -> Stage:
        viscosity = max(1, _peclet(problem, scales) / EASY)
        if viscosity > 1 or problem.time is None or not marches(problem):
            return Stage(viscosity)
        return Stage(1, FIRST_FADING, min(_growth(problem, problem.time, start), MOST_GROWTH))

    @property
    def last(self) -> bool:
        return self.viscosity == 1 and self.fading == self.growth

    def next(self) -> Stage:
        """Half as much fading lets out the time twice as far."""
        fading = self.fading / 2 if self.fading / 2 >= max(LAST_FADING, self.growth) else self.growth
        return Stage(max(1, self.viscosity / THINNING), fading, self.growth)

    def applied(self, method: Collocation) -> Collocation:
        return replace(method, problem=_thickened(method.problem, self.viscosity), fading=self.fading)


def _growth(problem: Problem, time: int, start: Piece) -> float:
    """The greatest -(∂r/∂u)/(∂r/∂u_t) in the initial state, times the duration."""
    box, rates = start.chart.box, [0.0]
    for equation in problem.equations:
        x, normal = problem.pilot(equation.place)
        x = np.where(np.arange(problem.dim)[:, None] == time, box.lo[time], x)
        term = Term(problem, equation, x, normal, np.ones(x.shape[1]))
        slopes = dict(zip(equation.slots, term.rows(term.jet(start.jet), np.zeros(0))[1:], strict=False))
        for u in range(len(problem.unknowns)):
            if (u, ()) in slopes and (u, (time,)) in slopes and (u, (time, time)) not in slopes:
                with np.errstate(all="ignore"):
                    rates.append(np.nan_to_num(-slopes[u, ()] / slopes[u, (time,)], posinf=0).max())
    return float(max(rates) * box.size[time])


def _thickened(problem: Problem, factor: float) -> Problem:
    def viscous(equation: Relation) -> Relation:
        slots = (slot for slot in equation.slots if len(slot[1]) == 2 and problem.time not in slot[1])
        changes = {symbol: factor * symbol for symbol in map(problem.symbols.jet, slots)}
        return replace(equation, residual=equation.residual.xreplace(changes))

    return problem if factor == 1 else replace(problem, equations=tuple(map(viscous, problem.equations)))


def _peclet(problem: Problem, scales: Scales) -> float:
    """Convection over diffusion, at the data's wavenumbers; 0 for a problem that forms no such layers."""
    linear, time = all(equation.linear for equation in problem.equations), problem.time
    if problem.data or problem.guesses or (time is not None and (linear or problem.order(time) > 1)):
        return 0.0
    largest = 0.0
    for equation in problem.equations:
        slopes = typical_slopes(problem, equation, *problem.pilot(equation.place), scales).mean(axis=1)
        sizes = np.zeros((len(problem.unknowns), MAX_ORDER + 1))  # of the terms in space, by their order
        for (u, axes), slope in zip(equation.slots, slopes, strict=True):
            sizes[u, len(axes)] += slope * scales.typical((u, axes)) * (time not in axes)
        if sizes[:, 3:].any():
            return 0.0
        largest = max([largest, *(size[1] / size[2] for size in sizes if size[2] > 0)])
    return float(largest)
