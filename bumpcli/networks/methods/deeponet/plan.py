"""An operator from its equations: train the trunk, then the branch; or, as in the paper, both at once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError
from bumpcli.networks.collocation.formulation import Collocation
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods import initial_guess
from bumpcli.networks.methods.deeponet.branch_start import first_net
from bumpcli.networks.methods.deeponet.from_data import DataSetPlan
from bumpcli.networks.methods.deeponet.joint import JointObjective
from bumpcli.networks.methods.deeponet.learning import TRUNK_SHARE, Learning, first_trunk, trunk_descent
from bumpcli.networks.methods.deeponet.network import DeepONet, Operator
from bumpcli.networks.methods.deeponet.objectives import BranchObjective, Linearised, trunk_objective
from bumpcli.networks.methods.deeponet.supervised import SupervisedPlan
from bumpcli.networks.methods.pinn.window import collocation
from bumpcli.networks.models.mlp import Mlp
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.projection import Projected
from bumpcli.plans.parts import Tuning
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.settings import Settings

RATE = 1e-4  # the branch starts near its optimum, which a larger rate would throw away
DECAYS = 60  # of the rate over the branch's steps, as in the paper
TRUNK_POINTS, BRANCH_POINTS = 2_500, 1_500  # trained shapes overfit soonest
PAPER_RATE, PAPER_DECAY_STEPS = 1e-3, 2_000
PAPER_PAIRS = 10_000  # of a function and a point, in a step: so many inside, and as many for the conditions
POOL = 10_000, 1_000  # points inside and per side, that a step chooses from


class DeepOnetPlan(Learning):
    @classmethod
    def variant(cls, problem: Problem, settings: Settings) -> type[Learning]:
        if problem.dataset:
            return DataSetPlan
        if not settings.recipe.completed(settings.scaled).staged:
            return JointPlan
        return SupervisedPlan if settings.method.supervised else cls

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        problem = super().prepared(task)
        if lack := problem.needs_patches or (len(problem.unknowns) > 1 and "several unknowns"):
            raise InputError(
                f"with {lack}, an operator cannot be learnt from the equations. "
                "Use method.supervised=true, without experiment=literal."
            )
        return problem

    @classmethod
    def start(cls, task: Task) -> DeepOnetPlan:
        return cls(task, first_trunk(task), trunk_descent(task), round(TRUNK_SHARE * task.steps))

    def _cloud(self, interior: int, draw: int) -> Cloud:
        problem, settings = self.task.problem, self.task.settings
        interior = settings.points.interior or interior
        boundary = settings.points.boundary or round(2 * interior ** (1 - 1 / problem.dim))
        return Cloud(
            problem.domain,
            problem.time,
            interior,
            boundary,
            settings.seed,
            draw,
            False,
            self.task.scales.transient,
            True,
        )

    @cached_property
    def method(self) -> Collocation:
        return collocation(self.task, self.task.scales)

    @cached_property
    def trunk_objective(self) -> Projected:
        linear = Linearised(self.method.terms(self._cloud(TRUNK_POINTS, 0)), self.trunk.chart)
        return trunk_objective(linear, self.trunk.model)

    @cached_property
    def terms(self) -> list[Term]:
        return self.method.terms(self._cloud(BRANCH_POINTS, 1))

    @cached_property
    def branch_objective(self) -> BranchObjective:
        assert self.net is not None
        return BranchObjective(self.terms + self._solved_terms(), self.trunk.chart, self.net, self.readings)

    def _solved_terms(self) -> list[Term]:
        if not self.task.settings.method.supervised:
            return []
        problem, x = self.task.problem, self.x
        weight = np.full(x.shape[1], 1 / np.sqrt(x.shape[1]) / self.task.scales.size[0])
        return [Term(problem, problem.match((0, ())), x, 0 * x, weight, self.data[1][:, 0])]

    def _first_net(self) -> DeepONet:
        settings = self.task.settings
        rng = stream(settings.seed, "branch")
        return first_net(self.trunk, self.terms, self.readings, settings.method.branch or [], rng)

    def _batch(self) -> Array:
        settings = self.task.settings
        return stream(settings.seed, "batch", self.steps).integers(
            len(self.readings), size=settings.method.batch or 1
        )

    def _objective(self) -> Any:
        """For the next step."""
        if self.net is None and self.steps >= self.trunk_steps:
            tuning = Tuning(RATE, decay_steps=max(1, (self.task.steps - self.steps) // DECAYS))
            self.net, self.descent = self._first_net(), Descent(self.task.optimizer.start(tuning))
        if self.net is None:
            return self.trunk_objective
        self.branch_objective.batch = self._batch()
        return self.branch_objective

    def advance(self) -> str | None:
        if self.solving:
            self.solve_more()
            return None
        if self.steps >= self.task.steps:
            return "steps"
        objective = self._objective()
        self.descent.step(objective)
        self.steps += 1
        if self.steps % self.task.look_every == 0:
            self.descent.note(objective, self.descent.loss)
        return None

    def solution(self) -> Operator:
        return Operator(self.trunk.chart, self.net or self._first_net())

    def advice(self, error: float, x: Array, wanted: Array) -> str:
        if self.task.settings.method.supervised:
            return "solutions and equations together learn slowly: try again without experiment=literal."
        return "the equations alone teach only a mildly nonlinear operator: try method.supervised=true."


class JointPlan(DeepOnetPlan):
    """recipe.staged=false: trunk and branch together, the branch from Glorot's start."""

    @classmethod
    def start(cls, task: Task) -> JointPlan:
        settings, field, box = task.settings, task.problem.input, task.problem.domain
        assert field is not None
        design = replace(initial_guess.first_design(task, task.scales, box), stretch=0.0)
        trunk, bits = initial_guess.build(task, design, task.scales, box), task.bits
        trunk, count = replace(trunk, model=trunk.model.to("cpu", bits)), trunk.model.feature_count
        widths = [len(field.sensors), *(settings.method.branch or []), count]
        branch = Mlp.glorot(widths, stream(settings.seed, "branch")).to("cpu", bits)
        net = DeepONet(trunk.model, branch, 1.0, np.eye(count))
        optimizer = task.optimizer.start(Tuning(PAPER_RATE, decay_steps=PAPER_DECAY_STEPS))
        return cls(task, trunk, Descent(optimizer), 0, net)

    @cached_property
    def joint_objective(self) -> JointObjective:
        assert self.net is not None
        problem, settings = self.task.problem, self.task.settings
        interior, boundary = settings.points.interior or POOL[0], settings.points.boundary or POOL[1]
        cloud = Cloud(problem.domain, problem.time, interior, boundary, settings.seed)
        terms = self.method.terms(cloud) + self._solved_terms()
        return JointObjective(terms, self.trunk.chart, self.net, self.readings)

    def _objective(self) -> JointObjective:
        objective, rng = self.joint_objective, stream(self.task.settings.seed, "points", self.steps)
        objective.batch = self._batch()
        sizes, inside = [len(term.weight) for term in objective.terms], len(self.task.problem.equations)
        shares = [1 if k < inside else size / sum(sizes[inside:]) for k, size in enumerate(sizes)]
        counts = np.ceil(PAPER_PAIRS / len(objective.batch) * np.array(shares)).astype(int)
        objective.chosen = [rng.integers(size, size=count) for size, count in zip(sizes, counts, strict=True)]
        return objective

    def solution(self) -> Operator:
        net = self.net
        assert net is not None
        return Operator(
            self.trunk.chart, replace(net, trunk=net.trunk.snapshot(), branch=net.branch.snapshot())
        )
