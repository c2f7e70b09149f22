"""The plan for method.supervised: solve for many inputs, fit the trunk to them, and then the branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array, rms, stream
from bumpcli.errors import InputError
from bumpcli.networks.methods import initial_guess
from bumpcli.networks.methods.deeponet import regression
from bumpcli.networks.methods.deeponet.learning import (
    POINTS,
    TRUNK_SHARE,
    Learning,
    first_trunk,
    trunk_descent,
)
from bumpcli.networks.methods.deeponet.network import DeepONet, Operator
from bumpcli.networks.methods.deeponet.regression import Modes, Regression
from bumpcli.networks.models.expansion import Expansion
from bumpcli.networks.models.mlp import Mlp, MlpArchitecture
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.projection import Projected
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem

SHARE = 1 / 4  # of the tolerance, for each of the modes left out, the trunk and the branch
POINTS_PER_UNIT = 8  # with fewer, trained shapes overfit
STALL = 100  # steps without progress that end the trunk's training


class SupervisedPlan(Learning):
    steady_loss, usual_optimizer, taught = True, "lbfgs", True
    functions, points = 1_000, POINTS
    spread = 2**0.5  # twice the variance: otherwise a few large inputs make most of the error

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        settings = task.settings
        if task.second_order:
            raise InputError("method.supervised has too many weights for Gauss–Newton. Use optimizer=lbfgs.")
        kept = (settings.method.functions or cls.functions) * (settings.points.interior or cls.points)
        limits.require(kept * len(task.problem.unknowns), limits.ARRAY_NUMBERS, "functions times points")
        return super().prepared(task)

    @classmethod
    def start(cls, task: Task) -> Self:
        return cls(task, first_trunk(task), trunk_descent(task), round(TRUNK_SHARE * task.steps))

    @property
    def goal(self) -> float:
        return SHARE * self.task.tolerance

    def _scaled(self, solutions: Array) -> Array:
        return (solutions - self.trunk.chart.offset[:, None]) / self.trunk.chart.scale[:, None]

    @cached_property
    def inputs(self) -> Array:
        return self.trunk.chart.inputs(self.x)

    @cached_property
    def modes(self) -> Modes:
        """A branch keeps its modes, even if a resumed run has another tolerance."""
        return Modes.of(self._scaled(self.data[1]), self.goal / 2, len(self.net.mixer) if self.net else None)

    @cached_property
    def spanning(self) -> Projected:
        return regression.spanning(self.trunk.model, self.inputs, self.modes)

    @cached_property
    def regression(self) -> Regression:
        assert self.net is not None
        return Regression(self.net, self.readings, self.modes)

    def size_the_trunk(self) -> None:
        """Its chart takes the solutions' mean and spread. A grid that was left open grows to fit them."""
        solutions, task = self.data[1], self.task
        mean, spread = solutions.mean(axis=(0, 2)), solutions.std(axis=(0, 2))
        chart = replace(self.trunk.chart, offset=mean, scale=np.where(spread > 0, spread, spread.max() or 1))
        self.trunk = Piece(chart, self.trunk.model)
        if isinstance(self.trunk.model, Expansion) and not task.model.grid:

            def error(counts: Sequence[int]) -> float:
                return regression.unspanned(first_trunk(task, counts).model, self.inputs, self.modes.weighted)

            start = initial_guess.first_design(task, task.scales, task.problem.domain).counts
            counts = regression.enough_units(
                error, start, task.tolerance, self.inputs.shape[1] // POINTS_PER_UNIT
            )
            self.trunk = Piece(chart, first_trunk(task, counts).model)

    def _first_net(self) -> DeepONet:
        """The branch reads the amounts of the input's own modes, but for those too faint to matter."""
        settings, trunk, modes = self.task.settings, self.trunk.model.snapshot(), self.function.modes
        variances = np.sum(modes**2, axis=1)
        kept = np.cumsum(variances[::-1])[::-1] > min(self.goal / 2, 0.1) ** 2 * variances.sum()
        gain = (modes[kept] / np.sqrt(variances[kept, None] * variances.sum())).T.copy()
        mixer = np.zeros((1, trunk.feature_count * len(self.task.problem.unknowns)))
        if self.solved:
            shapes, features = self.modes.shapes, regression.values_of(trunk, self.inputs)
            heights = regression.heights_for(features, shapes.reshape(-1, shapes.shape[-1]))
            mixer = heights.reshape(*shapes.shape[:2], -1).mT.reshape(len(shapes), -1).copy()
        widths = [gain.shape[1], *(settings.method.branch or []), len(mixer)]
        return DeepONet(
            trunk, Mlp.glorot(widths, stream(settings.seed, "branch")), gain, mixer, self.function.mean
        )

    def advance(self) -> str | None:
        if self.solving:
            self.solve_more()
            if self.solved:
                self.size_the_trunk()
            return None
        if self.steps >= self.task.steps:
            return "steps"
        if self.net is None and self._trunk_is_done():
            tuning = self.task.tuning._replace(rate=MlpArchitecture.adam_rate)
            self.net, self.descent = self._first_net(), Descent(self.task.optimizer.start(tuning))
        objective = self.regression if self.net else self.spanning
        self.descent.step(objective)
        self.descent.note(objective, self.descent.loss)
        self.steps += 1
        if self.net and self.steps % self.task.look_every == 0 and self._branch_error() < self.goal:
            return "tolerance"
        return "stagnation" if self.net and self.descent.idle > self.task.patience else None

    def _trunk_is_done(self) -> bool:
        stalled = self.descent.idle > STALL
        return self.steps >= self.trunk_steps or self.descent.loss < self.goal**2 or stalled

    def _branch_error(self) -> float:
        return rms(self.regression.misses())

    def fraction(self) -> float:
        solved = 1 if self.solved else self.progress()["solutions"] / len(self.drawn)
        return (solved + super().fraction()) / 2

    def solution(self) -> Operator:
        return Operator(self.trunk.chart, self.net or self._first_net())

    def advice(self, error: float, x: Array, wanted: Array) -> str:
        if self.net is None:
            return "the branch has not been trained yet."
        chart, rows = self.trunk.chart, self._scaled(wanted).reshape(-1, x.shape[1])
        error *= np.linalg.norm(wanted / chart.scale[:, None]) / np.linalg.norm(rows)
        if regression.unspanned(self.trunk.model, chart.inputs(x), rows) > error / 2:
            return "the trunk limits it: raise model.grid (or model.layers), and points.interior."
        if self._branch_error() < error / 2:
            return f"{len(self.readings):,} solutions are too few to learn from: {self.more_solutions()}."
        return "the branch limits it: widen method.branch, or raise trainer.steps and trainer.patience."

    def more_solutions(self) -> str:
        return "raise method.functions"
