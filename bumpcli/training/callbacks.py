"""What a callback sees of a run. It may have `on_start(run)`, `on_step(run)` and `on_end(run, metrics)`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.plans.plan import Plan
from bumpcli.problems.solutions import value_slots
from bumpcli.problems.window import as_written

HOOKS = "on_start", "on_step", "on_end"


class Run:
    """It holds nothing of the exact solution, so a callback cannot steer by that."""

    def __init__(self, plan: Plan, seconds: float, folder: Path | None) -> None:
        self._plan, self.step, self.seconds, self.folder = plan, plan.steps, seconds, folder
        self.logged: dict[str, float] = {}
        self.stopped = False

    @property
    def loss(self) -> float:
        return self._plan.progress()["loss"]

    @property
    def losses(self) -> dict[str, float]:
        """By term."""
        return self._plan.term_losses()

    def solution(self, points: Any) -> Array:
        """From (points, coordinates) to (points, unknowns), in the problem's own units."""
        solution = self._plan.solution()
        problem = as_written(self._plan.task.problem, solution.jet)
        x = np.array(points, float).reshape(-1, problem.dim).T
        return solution.jet(problem, x, value_slots(problem)[: len(problem.symbols.named)]).T

    def log(self, name: str, value: float) -> None:
        """A column of the history, and of every logger."""
        self.logged[str(name)] = float(value)

    def stop(self) -> None:
        self.stopped = True
