"""What every way of learning an operator shares: its functions, their solutions, and the check."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError, RunError
from bumpcli.networks.methods import initial_guess
from bumpcli.networks.methods.deeponet.network import DeepONet, Operator
from bumpcli.networks.methods.references import References
from bumpcli.networks.methods.verification import AHEAD
from bumpcli.networks.models.mlp import count_weights
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.lbfgs import LbfgsAlgorithm
from bumpcli.plans.parts import Architecture
from bumpcli.plans.plan import Assessment, Plan
from bumpcli.plans.task import Task
from bumpcli.problems.inputs import InputFunction
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import value_slots
from bumpcli.settings import Settings
from bumpcli.system import budget
from bumpcli.system.clock import work_clock

POINTS = 4_096  # at which solutions are kept, and as many others at which they are checked
LOOSEST, STRICTEST = 1e-3, 1e-7  # tolerances of those solutions
SOLVING_SHARE = 0.6  # of trainer.max_seconds, for the training solutions
GIVE_UP = 8  # solves that fail, with none that succeeds
TRUNK_WIDTH, TRUNK_OVERHANG = 1.3, 1.5  # in spacings: narrow enough to keep the trunk well conditioned
TRUNK_SHARE = 0.2  # of the steps, at most
FEATURES = 64  # of a trunk that is a user's module
PILOT = 4  # fresh functions that give a first idea of the error, and the cost of a solve


@dataclass
class Learning(Plan):
    steady_loss = False
    functions: ClassVar[int] = 5_000  # as in the paper
    spread: ClassVar[float] = 1.0  # of those, beside the declared field
    points: ClassVar[int] = POINTS // 16  # where the equations are there to fill the gaps

    task: Task
    trunk: Piece
    descent: Descent
    trunk_steps: int
    net: DeepONet | None = None
    steps: int = 0
    solutions: Array | None = None  # (functions, unknowns, points); NaN where the solve failed
    solved: bool = False  # whether there will be no more of them

    @classmethod
    def architecture(cls, model: Architecture, settings: Settings) -> Architecture:
        return model.as_trunk(settings.method.features or FEATURES, cls.taught)

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        problem, settings = task.problem, task.settings
        if problem.input is None or problem.data or problem.guesses:
            raise InputError(
                "method=deeponet learns the map from an input function to the solution, so the problem must "
                "declare one under inputs, as problem=rd does, and have no data or fit. "
                "Use method=pinn otherwise."
            )
        if settings.prune.enabled:
            raise InputError("prune=on goes by height, and a DeepONet's trunk has no heights. Use prune=off.")
        task.require_dense(task.features)
        branch = [len(problem.input.sensors), *(settings.method.branch or []), task.features]
        limits.require(count_weights(branch), limits.PARAMETERS, "parameters in the branch")
        return problem

    @property
    def function(self) -> InputFunction:
        assert self.task.problem.input is not None
        return self.task.problem.input

    @cached_property
    def drawn(self) -> Array:
        settings = self.task.settings
        rng = stream(settings.seed, "training functions")
        return self.spread * self.function.draw(rng, settings.method.functions or self.functions)

    @cached_property
    def data(self) -> tuple[Array, Array]:
        """The readings whose solves succeeded, and their solutions."""
        assert self.solutions is not None and self.solved
        good = np.flatnonzero(np.isfinite(self.solutions).all(axis=(1, 2)))
        return self.drawn[good], self.solutions[good]

    @property
    def readings(self) -> Array:
        return self.data[0] if self.solved else self.drawn

    @cached_property
    def x(self) -> Array:
        """Where the solutions are kept."""
        problem = self.task.problem
        return problem.pilot(problem.interior, self.task.settings.points.interior or self.points)[0]

    @cached_property
    def references(self) -> References:
        tolerance = np.clip(self.task.tolerance / AHEAD or LOOSEST, STRICTEST, LOOSEST)
        return References(self.task.problem, self.x, float(tolerance))

    @property
    def solving(self) -> bool:
        return bool(self.task.settings.method.supervised) and not self.solved

    def solve_more(self) -> None:
        earlier = [] if self.solutions is None else list(self.solutions)
        seconds = self.task.settings.trainer.max_seconds or math.inf
        with budget.within(seconds - self.spent):
            found = self.references.batch(self.drawn[len(earlier) :])
        self.solutions = np.array(earlier + [reference.values for reference in found])
        count, some = len(self.solutions), np.isfinite(self.solutions).all(axis=(1, 2)).any()
        if not some and count >= min(GIVE_UP, len(self.drawn)):
            raise RunError(f"patches solved none of {count} input functions. To see why, use method=pinn.")
        self.solved = bool(some) and (count == len(self.drawn) or self.spent > SOLVING_SHARE * seconds)

    def progress(self) -> dict[str, float]:
        solutions = {"solutions": 0 if self.solutions is None else len(self.solutions)}
        return {"loss": self.descent.loss} | (solutions if self.task.settings.method.supervised else {})

    def renew(self) -> None:
        self.descent.idle = 0

    def solution(self) -> Operator:
        raise NotImplementedError

    def advice(self, error: float, x: Array, wanted: Array) -> str:
        """For an error above the tolerance, given fresh solutions."""
        raise NotImplementedError

    def assess(self) -> Assessment:
        """Against fresh solutions, at fresh points. The error is that of all of them together."""
        problem, settings, operator = self.task.problem, self.task.settings, self.solution()
        rng = stream(settings.seed, "assessed functions")
        readings = self.function.draw(rng, max(PILOT, settings.method.test_functions or 0))
        x = problem.interior.scatter(lambda n: problem.domain.at(rng.random((problem.dim, n))), POINTS)[0]
        metrics = operator.net.sizes
        rough = References(problem, x, LOOSEST).compare(operator, readings[:PILOT])
        tolerance = np.clip(np.nan_to_num(rough.errors.max() / AHEAD, nan=LOOSEST), STRICTEST, LOOSEST)
        found = References(problem, x, float(tolerance)).compare(operator, readings)
        if not len(found.wanted):
            return Assessment(
                math.nan, metrics, ["patches solved no fresh input. To see why, use method=pinn."]
            )
        each = np.hypot(found.errors, found.own)
        error, tried = float(each.max()), len(found.wanted) + found.failed
        estimates = {"error_estimates": dict(zip(problem.unknowns, each.tolist(), strict=True))}
        doubts = [
            f"patches could not solve {found.failed} of {tried} fresh inputs; the estimate leaves them out."
        ]
        notes = [self.advice(error, x, found.wanted)] if error > self.task.tolerance else []
        speed = self._speed(operator, readings[:PILOT], x, error)
        return Assessment(error, metrics | estimates | speed, notes, doubts * bool(found.failed))

    def _speed(self, operator: Operator, readings: Array, x: Array, error: float) -> dict[str, float | None]:
        """One input at a time, beside a solve that is asked for no more than the operator's accuracy."""
        problem = self.task.problem
        references = References(problem, x, float(np.clip(error, STRICTEST, 0.1)))

        def timed(work: Callable[[Array], object]) -> float:
            times = [work_clock()]
            for one in readings:
                work(one)
                times.append(work_clock())
            return float(np.median(np.diff(times)))

        solve = timed(references.one)
        evaluation = timed(lambda one: operator.jet(problem.given(one), x, value_slots(problem)))
        paid = math.ceil(self.spent / (solve - evaluation)) if solve > evaluation else None
        return {
            "solve_seconds": solve,
            "evaluation_seconds": evaluation,
            "speedup": solve / evaluation,
            "break_even": paid,
        }


def first_trunk(task: Task, counts: Sequence[int] | None = None) -> Piece:
    """It has one output, and serves every unknown."""
    scales, box = task.scales, task.problem.domain
    design = initial_guess.first_design(task, scales, box)
    widths = (TRUNK_WIDTH,) * task.problem.dim
    design = replace(design, counts=tuple(counts or design.counts), widths=widths, overhang=TRUNK_OVERHANG)
    trunk = initial_guess.build(task, design, scales, box)
    return replace(trunk, model=trunk.model.with_heights(trunk.model.height_values()[:, :1]))


def trunk_descent(task: Task) -> Descent:
    """The trunk's loss is small and steady, so it always takes L-BFGS. `optimizer` is the branch's."""
    return Descent(LbfgsAlgorithm(task.optimizer.memory).start(task.tuning))
