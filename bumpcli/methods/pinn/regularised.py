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
from bumpcli.collocation.measurements import LEAST_ROWS, split_rows
from bumpcli.estimates.noise import noise_findings
from bumpcli.methods.pinn.adaptive import AdaptivePlan, first_degree
from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution
from bumpcli.patches.equations import Equations
from bumpcli.patches.indicators import indicators
from bumpcli.patches.iterates import Weights
from bumpcli.patches.newton import Newton, Solved, State, TooLarge, Work
from bumpcli.patches.refinement import axes_to_cut, marked
from bumpcli.patches.solution import Slabs
from bumpcli.problems.problem import Problem, Values

DATA_WEIGHT = 0.03  # against the equations: low enough that noise does not bend them
FIRST_SMOOTHING, LEAST_SMOOTHING, STEP = 1e-2, 1e-13, 5.0  # against the data
GAIN = 0.97  # a held-out misfit that is not below this share of the best is no progress
PATIENCE = 3  # rounds
BACK = 25.0  # a finer tree starts again from this much more smoothing than was best
NOISY = 0.3  # the data count as noisy if the fitted rows miss by this share of what the others do
NEWTON_GOAL = 1e-7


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
class RegularisedPlan(AdaptivePlan):
    smoothing: float = FIRST_SMOOTHING
    best: State | None = None
    best_smoothing: float = FIRST_SMOOTHING
    best_misfit: float = math.inf  # on the rows that were kept back
    idle: int = 0
    refined: int = 0  # times in a row without progress
    final: bool = False  # whether `best` has been fitted to every row

    @classmethod
    def start(cls, task: Task, inherited: Solution | None = None) -> RegularisedPlan:
        plan = cls(task, None, Work(), inherited=inherited)  # type: ignore[arg-type]
        plan.state = plan.guessed(plan.level_state(task.problem.domain, first_degree(task)))
        return plan

    @cached_property
    def equations(self) -> Equations:
        return Equations(replace(self.task.problem, data=_part(self.task.problem, held_out=False)))

    def _weights(self, smoothing: float) -> Weights:
        data = DATA_WEIGHT if self.task.problem.equations else 1.0
        return replace(super().weights, data=data, smoothing=data * smoothing)

    @property
    def weights(self) -> Weights:
        return self._weights(self.smoothing)

    @property
    def _least(self) -> Array:
        """A measured unknown is as large as its data, even while smoothing flattens it."""
        fields = self.task.problem.data.fields if self.task.problem.data else {}
        return np.array([np.nanstd(fields[u]) if u in fields else 0 for u in range(self.equations.count)])

    def _misfit(self, state: State, held_out: bool) -> float:
        rows, found = _part(self.task.problem, held_out), []
        for u, values in rows.fields.items():
            x = rows.x[:, given := np.isfinite(values)]
            found.append(
                rms(state.patches.jet(x, ((u, ()),), self.problem.zone(x))[0] - values[given])
                / (rms(values[given]) or 1)
            )
        return float(np.nan_to_num(max(found), nan=np.inf))

    def progress(self) -> dict[str, float]:
        size = self.state.patches.coefficients.size
        return {"loss": self.misfit**2, "fresh_loss": self.best_misfit**2, "n_parameters": size}

    def renew(self) -> None:
        self.idle = self.refined = 0

    def advance(self) -> str | None:
        if self.steps >= self.task.steps:
            return "steps"
        try:
            solved = self.solve(NEWTON_GOAL, self._least, 0.5 if self.best else math.inf)
        except TooLarge as lack:
            return self._finish(self.short_of(str(lack)))
        self.state, held_out = solved.state, self._misfit(solved.state, held_out=True)
        self.misfit, self.idle = self._misfit(solved.state, held_out=False), self.idle + 1
        if held_out < GAIN * self.best_misfit or self.best is None:
            self.best, self.best_smoothing, self.best_misfit = solved.state, self.smoothing, held_out
            self.idle, self.refined, self.final = 0, 0, False
        flattened = (
            self.misfit > NOISY * held_out > 0.1 and not self.refined
        )  # smoothing still hides the data
        if (self.idle < PATIENCE + self.refined or flattened) and self.smoothing > LEAST_SMOOTHING:
            self.smoothing /= STEP
            return None
        if self.best_misfit < self.goal * NOISY:
            return self._finish("tolerance")
        return None if self.refined < 2 and self._refine(solved) else self._finish("stagnation")

    def _refine(self, solved: Solved) -> bool:
        """Cut where the fit is least resolved, while a patch keeps about as many rows as functions."""
        assert self.best is not None and self.task.problem.data is not None
        patches, found = solved.state.patches, indicators(solved)
        rows = np.bincount(
            patches.tree.locate(x := self.task.problem.data.x, self.problem.zone(x)),
            minlength=len(patches.tree),
        )
        scores = found.error * np.sqrt(solved.layout.volumes) * (rows >= len(patches.basis) / 2)
        axes = self.affordable(
            patches.tree, patches.basis, axes_to_cut(found.by_axis) & marked(scores, 0)[:, None], scores
        )
        tree = self.refiner.halved(patches.tree, axes)
        self.state = State(self.best.patches.on(tree), self.best.constants)
        self.smoothing, self.idle, self.refined = BACK * self.best_smoothing, -2, self.refined + 1
        return tree is not patches.tree

    def _on_every_row(self, most_steps: int, share: float = 1.0) -> Solved:
        state = self.best or self.state
        newton = Newton(Equations(self.task.problem), state.patches.basis, Work())
        return newton.solve(
            state, self._weights(share * self.best_smoothing), NEWTON_GOAL, self._least, None, most_steps
        )

    def _finish(self, reason: str) -> str:
        self.best, self.final = self._on_every_row(most_steps=20).state, True
        return reason

    def solution(self) -> Solution:
        state = self.best or self.state
        return Slabs([state.patches], state.constants)

    def assess(self) -> Assessment:
        solved, problem = self._on_every_row(most_steps=0), self.task.problem
        found = noise_findings(solved, max(self.task.tolerance, self.best_misfit))
        metrics = {"windows": 1, "patches": len(solved.layout.tree), "loss": self.misfit**2} | found.metrics
        if problem.guesses:
            metrics["fitted"] = dict(
                zip(map(str, problem.guesses), solved.state.constants.tolist(), strict=True)
            )
        if problem.quantities:  # the next rougher fit shows how far they are determined
            rougher = self._on_every_row(most_steps=5, share=1 / STEP).state
            metrics |= self.reported(*(Slabs([s.patches], s.constants) for s in (solved.state, rougher)))
        noisy = self._misfit(solved.state, held_out=False) > NOISY * self.best_misfit
        error = math.hypot(found.floor, solved.misfit, 0 if noisy else self.best_misfit)
        return Assessment(error, metrics, found.notes, found.doubts, found.floor * noisy)
