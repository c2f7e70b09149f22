"""The plan for deeponet: train the trunk, then the branch; or, as in the paper, both at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array, rms, stream
from bumpcli.collocation.formulation import Collocation
from bumpcli.collocation.points import Cloud
from bumpcli.collocation.terms import Term
from bumpcli.errors import InputError
from bumpcli.methods import initial_guess
from bumpcli.methods.deeponet.branch_start import first_net
from bumpcli.methods.deeponet.joint import JointObjective
from bumpcli.methods.deeponet.network import DeepONet, Operator, feature_count
from bumpcli.methods.deeponet.objectives import BranchObjective, Linearised, TrunkObjective
from bumpcli.methods.verification import verify
from bumpcli.models.mlp import Mlp, count_weights
from bumpcli.models.solutions import Piece
from bumpcli.optimizers.adam import DECAY, Adam
from bumpcli.optimizers.descent import Descent
from bumpcli.optimizers.lbfgs import Lbfgs
from bumpcli.plans.plan import Assessment, Plan
from bumpcli.plans.task import Task, features, require_dense
from bumpcli.problems import reference
from bumpcli.problems.inputs import InputFunction
from bumpcli.problems.problem import Problem
from bumpcli.settings import Settings

TRUNK_SHARE = 0.2  # of the steps
RATE = 1e-4  # the branch starts near its optimum, which a larger rate would throw away
DECAYS = 60  # of the rate over the branch's steps, as in the paper
TRUNK_WIDTH, TRUNK_OVERHANG = 1.3, 1.5  # in spacings: narrow enough to keep the trunk well conditioned
TRUNK_POINTS, BRANCH_POINTS = 2_500, 1_500  # trained shapes overfit soonest
PAPER_RATE, PAPER_DECAY_STEPS = 1e-3, 2_000
PAPER_PAIRS = 10_000  # of a function and a point, in a step: so many inside, and as many for the conditions
POOL = 10_000, 1_000  # points inside and per side, that a step chooses from
ASSESSED = 6  # fresh functions that the error is estimated on


@dataclass
class DeepOnetPlan(Plan):
    steady_loss = False

    task: Task
    trunk: Piece
    descent: Descent
    trunk_steps: int
    net: DeepONet | None = None
    steps: int = 0

    @classmethod
    def prepared(cls, problem: Problem, settings: Settings) -> Problem:
        if problem.input is None or len(problem.unknowns) > 1 or problem.data:
            raise InputError(
                "method=deeponet learns the map from an input function to one unknown, so the problem must "
                "declare one under inputs, as problem=rd does, and have no data. Use method=pinn otherwise."
            )
        if settings.method.supervised and not reference.applies(problem):
            raise InputError(
                "method.supervised needs the reference solver, which takes u_t = N[u] in one space "
                "dimension, with both wall values given. Use method.supervised=false."
            )
        if settings.prune.enabled:
            raise InputError("prune=on goes by height, and a DeepONet's trunk has no heights. Use prune=off.")
        require_dense(problem, settings, features(settings))
        branch = [len(problem.input.sensors), *(settings.method.branch or []), features(settings)]
        limits.require(count_weights(branch), limits.PARAMETERS, "parameters in the branch")
        return problem

    @classmethod
    def start(cls, task: Task) -> DeepOnetPlan:
        if not task.settings.scaled:
            return JointPlan.start(task)
        scales, box = task.scales, task.problem.domain
        design = replace(
            initial_guess.first_design(task, scales, box),
            widths=(TRUNK_WIDTH,) * task.problem.dim,
            overhang=TRUNK_OVERHANG,
        )
        descent = Descent(Lbfgs.of(task.settings))
        return DeepOnetPlan(
            task, initial_guess.build(task, design, scales, box), descent, round(TRUNK_SHARE * task.steps)
        )

    @property
    def field(self) -> InputFunction:
        assert self.task.problem.input is not None
        return self.task.problem.input

    @cached_property
    def readings(self) -> Array:
        settings = self.task.settings
        return self.field.draw(stream(settings.seed, "training functions"), settings.method.functions or 1)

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
        return Collocation(
            self.task.problem,
            self.task.scales if self.task.settings.scaled else None,
            self.task.settings.method.condition_weight or 1.0,
        )

    @cached_property
    def trunk_objective(self) -> TrunkObjective:
        return TrunkObjective(
            Linearised(self.method.terms(self._cloud(TRUNK_POINTS, 0)), self.trunk.chart), self.trunk.model
        )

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
        problem, parts = (self.task.problem, np.array_split(self.readings, 1 + len(self.readings) // 100))
        tables = [reference.solve(problem, part, cells=200, kept=11) for part in parts]
        x, values = tables[0].x[:, ::3], np.vstack([table.fields[0][:, ::3] for table in tables])
        weight = np.full(x.shape[1], 1 / np.sqrt(x.shape[1]) / self.task.scales.size[0])
        return [Term(problem, problem.match((0, ())), x, 0 * x, weight, values)]

    def _first_net(self) -> DeepONet:
        settings = self.task.settings
        rng = stream(settings.seed, "branch")
        return first_net(self.trunk, self.terms, self.readings, settings.method.branch or [], rng)

    def progress(self) -> dict[str, float]:
        return {"loss": self.descent.loss}

    def renew(self) -> None:
        self.descent.idle = 0

    def _batch(self) -> Array:
        settings = self.task.settings
        return stream(settings.seed, "batch", self.steps).integers(
            len(self.readings), size=settings.method.batch or 1
        )

    def _objective(self) -> Any:
        """For the next step."""
        settings = self.task.settings
        if self.net is None and self.steps >= self.trunk_steps:
            self.net, decay = self._first_net(), settings.optimizer.decay or DECAY
            every = settings.optimizer.decay_steps or max(1, (self.task.steps - self.steps) // DECAYS)
            self.descent = Descent(Adam(settings.optimizer.rate or RATE, decay, every))
        if self.net is None:
            return self.trunk_objective
        self.branch_objective.batch = self._batch()
        return self.branch_objective

    def advance(self) -> str | None:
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

    def assess(self) -> Assessment:
        solution, functions = self.solution(), stream(self.task.settings.seed, "assessed functions")
        problems = map(self.task.problem.given, self.field.draw(functions, ASSESSED))
        errors = np.array([verify(problem, solution).error for problem in problems])
        sizes = {
            "trunk_parameters": solution.net.trunk_parameters,
            "branch_parameters": solution.net.branch.n_parameters,
        }
        return Assessment(rms(errors), sizes, [])


class JointPlan(DeepOnetPlan):
    """experiment=literal: Adam on trunk and branch together, from Glorot's start and the paper's bumps."""

    @classmethod
    def start(cls, task: Task) -> JointPlan:
        settings, own, field = task.settings, task.settings.optimizer, task.problem.input
        assert field is not None
        trunk = initial_guess.literal(
            task, initial_guess.first_design(task, task.scales, task.problem.domain)
        )
        bits = settings.trainer.precision or Adam.bits
        trunk, count = replace(trunk, model=trunk.model.to("cpu", bits)), feature_count(trunk.model)
        widths = [len(field.sensors), *(settings.method.branch or []), count]
        branch = Mlp.glorot(widths, stream(settings.seed, "branch")).to("cpu", bits)
        net = DeepONet(trunk.model, branch, 1.0, np.eye(count))
        adam = Adam(own.rate or PAPER_RATE, own.decay or DECAY, own.decay_steps or PAPER_DECAY_STEPS)
        return cls(task, trunk, Descent(replace(adam, momentum=own.momentum or adam.momentum)), 0, net)

    @cached_property
    def joint_objective(self) -> JointObjective:
        assert self.net is not None
        problem, settings = self.task.problem, self.task.settings
        interior, boundary = settings.points.interior or POOL[0], settings.points.boundary or POOL[1]
        cloud = Cloud(problem.domain, problem.time, interior, boundary, settings.seed)
        return JointObjective(self.method.terms(cloud) + self._solved_terms(), self.net, self.readings)

    def _objective(self) -> JointObjective:
        objective, rng = self.joint_objective, stream(self.task.settings.seed, "points", self.steps)
        objective.batch = self._batch()
        sizes, inside = [len(term.weight) for term in objective.terms], len(self.task.problem.equations)
        shares = [1 if k < inside else size / sum(sizes[inside:]) for k, size in enumerate(sizes)]
        counts = np.ceil(PAPER_PAIRS / len(objective.batch) * np.array(shares)).astype(int)
        objective.chosen = [rng.integers(size, size=count) for size, count in zip(sizes, counts, strict=True)]
        return objective

    def solution(self) -> Operator:
        net = self.joint_objective.net
        return Operator(
            self.trunk.chart, replace(net, trunk=net.trunk.snapshot(), branch=net.branch.snapshot())
        )
