"""A field that only data determine: an unknown coefficient or source, or a plain fit to a table.

Such a field needs a preference for smoothness. Some rows are kept back, and the smoothing is lowered and
the tree refined for as long as that predicts them better. The last solve then uses every row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array, rms
from bumpcli.patches import marking
from bumpcli.patches.adaptive.loop import NEWTON_SHARE, REFINE, REPEAT, PatchPlan
from bumpcli.patches.estimates.report import field_report
from bumpcli.patches.forms import Indicators, Solved, State, Weights
from bumpcli.patches.solution import Slabs
from bumpcli.patches.solver import Solver
from bumpcli.plans.adaptive import FLOOR, MARGIN
from bumpcli.plans.progress import Answer
from bumpcli.problems.measurements import LEAST_ROWS, split_rows
from bumpcli.problems.problem import Problem, Values

DATA_WEIGHT = 0.03  # against the equations: low enough that noise does not bend them
FIRST_SMOOTHING, LEAST_SMOOTHING, STEP = 1e-2, 1e-13, 5.0  # against the data
BETTER = 0.97  # a held-out misfit that is not below this share of the best is no progress
PATIENCE = 3  # rounds
NOISY = 0.3  # the data count as noisy if the fitted rows miss by this share of what the others do
HELD_OUT_SHARE = 0.3  # of the goal, for the misfit: the rows see only a part of the error


def _part(problem: Problem, held_out: bool) -> Values:
    assert problem.data is not None
    fields = {}
    for u, values in problem.data.fields.items():
        rows = np.flatnonzero(np.isfinite(values))
        rows = split_rows(rows, held_out) if len(rows) >= LEAST_ROWS else rows
        fields[u] = np.full(len(values), np.nan)
        fields[u][rows] = values[rows]
    return Values(problem.data.x, fields)


@dataclass
class RegularisedPlan(PatchPlan):
    smoothing: float = FIRST_SMOOTHING
    best: State | None = None
    best_smoothing: float = FIRST_SMOOTHING
    best_misfit: float = math.inf  # on the rows that were kept back
    idle: int = 0
    refined: int = 0  # times in a row without progress
    checked: bool = False  # whether the best has been fitted to every row, and judged

    @cached_property
    def solver(self) -> Solver:
        problem = self.task.problem
        return Solver(
            replace(self.task, problem=replace(problem, data=_part(problem, held_out=False))), self.form
        )

    def _weights(self, smoothing: float) -> Weights:
        data = DATA_WEIGHT if self.task.problem.equations else 1.0
        return replace(super().weights, data=data, smoothing=data * smoothing)

    @property
    def weights(self) -> Weights:
        return self._weights(self.smoothing)

    def _solve(self, solver: Solver, start: State, smoothing: float) -> Solved:
        """A measured unknown is as large as its data, even while smoothing flattens it."""
        fields = self.task.problem.data.fields if self.task.problem.data else {}
        least = np.array([np.nanstd(fields[u]) if u in fields else 0 for u in range(solver.equations.count)])
        return solver.solve(start, self._weights(smoothing), NEWTON_SHARE * self.goal, least)

    def solve(self, start: State) -> Solved:
        return self._solve(self.solver, start, self.smoothing)

    def _misfit(self, state: State, held_out: bool) -> float:
        rows, found = _part(self.task.problem, held_out), []
        for u, values in rows.fields.items():
            x = rows.x[:, given := np.isfinite(values)]
            gaps = state.patches.jet(x, ((u, ()),), self.task.problem.zone(x))[0] - values[given]
            found.append(rms(gaps) / (rms(values[given]) or 1))
        return float(np.nan_to_num(max(found), nan=np.inf))

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        held_out = self._misfit(solved.state, held_out=True)
        self.misfit = self._misfit(solved.state, held_out=False)
        self.idle += 1
        if held_out < BETTER * self.best_misfit or self.best is None:
            self.best, self.best_smoothing, self.best_misfit = solved.state, self.smoothing, held_out
            self.idle, self.refined, self.checked = 0, 0, False
        flattened = self.misfit > NOISY * held_out > NOISY**2 and not self.refined  # smoothing hides the data
        if (self.idle < PATIENCE + self.refined or flattened) and self.smoothing > LEAST_SMOOTHING:
            self.smoothing /= STEP
            return REPEAT
        if self.best_misfit < HELD_OUT_SHARE * self.goal or self.refined == 2:
            return "stagnation" if self.refined == 2 else "tolerance"
        self.state = State(self.best.patches.on(solved.layout.tree), self.best.constants)
        self.smoothing, self.idle, self.refined = STEP**2 * self.best_smoothing, -2, self.refined + 1
        return REFINE

    def mark(self, solved: Solved, found: Indicators) -> Array:
        """Cut where the fit is least resolved, while a patch keeps about as many rows as functions."""
        problem, layout = self.task.problem, solved.layout
        assert problem.data is not None
        rows = np.bincount(
            layout.tree.locate(problem.data.x, problem.zone(problem.data.x)), minlength=len(layout.tree)
        )
        return marking.along(found.by_axis, marking.worst(found.scores * (rows >= len(layout.basis) / 2), 0))

    @property
    def unchecked(self) -> int:
        return self.best.patches.coefficients.size if self.best and not self.checked else 0

    def catch_up(self) -> None:
        self.keep(self.timed(self._check, self.unchecked))
        self.checked = True

    def _check(self) -> Answer:
        """The next rougher fit shows how far the quantities are determined."""
        solver, rougher = Solver(self.task, self.form), self.best
        assert self.best is not None and rougher is not None
        if self.task.problem.quantities:
            rougher = self._solve(solver, self.best, self.best_smoothing / STEP).state
        solved = self._solve(solver, self.best, self.best_smoothing)
        noisy = self._misfit(solved.state, held_out=False) > NOISY * self.best_misfit
        report = field_report(solved, rougher, self.goal, self.best_misfit, noisy)
        return self.answer(self.solution_of(solved.state), report)

    @property
    def goal(self) -> float:
        """Noise is what the smoothing is chosen for, and no reason to stop."""
        return max(MARGIN * self.task.tolerance, FLOOR)

    def progress(self) -> dict[str, float]:
        size = self.state.patches.coefficients.size if self.state else 0
        return super().progress() | {"fresh_loss": self.best_misfit**2, "n_parameters": size}

    def renew(self) -> None:
        self.idle = self.refined = 0

    def solved_so_far(self) -> Slabs | None:
        return self.solution_of(self.best) if self.best else None
