"""The plan for deeponet: train the trunk, then the branch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array, rms, stream
from bumpcli.collocation.formulation import Collocation
from bumpcli.collocation.points import Cloud
from bumpcli.collocation.terms import Term
from bumpcli.errors import InputError
from bumpcli.methods import initial_guess
from bumpcli.methods.deeponet.branch_start import first_net
from bumpcli.methods.deeponet.network import DeepONet, Operator
from bumpcli.methods.deeponet.objectives import BranchObjective, Linearised, TrunkObjective
from bumpcli.methods.plan import Assessment, Plan
from bumpcli.methods.task import Task, features, require_dense, require_scaled
from bumpcli.methods.verification import verify
from bumpcli.models.mlp import count_weights
from bumpcli.models.solutions import Piece
from bumpcli.optimizers.adam import DECAY, Adam
from bumpcli.optimizers.descent import Descent
from bumpcli.optimizers.lbfgs import Lbfgs
from bumpcli.problems import reference
from bumpcli.problems.inputs import InputFunction
from bumpcli.problems.problem import Problem
from bumpcli.settings import Settings

TRUNK_SHARE = 0.2  # of the steps
RATE = 1e-4  # the branch starts near its optimum, which a larger rate would throw away
DECAYS = 60  # of the rate over the branch's steps, as in the paper
TRUNK_WIDTH, TRUNK_OVERHANG = 1.3, 1.5  # in spacings: narrow enough to keep the trunk well conditioned
TRUNK_POINTS, BRANCH_POINTS = 2_500, 1_500  # trained shapes overfit soonest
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
        require_scaled(settings)
        require_dense(problem, settings, features(settings))
        branch = [len(problem.input.sensors), *(settings.method.branch or []), features(settings)]
        limits.require(count_weights(branch), limits.PARAMETERS, "parameters in the branch")
        return problem

    @classmethod
    def start(cls, task: Task) -> DeepOnetPlan:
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
            self.task.problem, self.task.scales, self.task.settings.method.condition_weight or 1.0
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
        solved = [self._solved_term()] if self.task.settings.method.supervised else []
        return BranchObjective(self.terms + solved, self.trunk.chart, self.net, self.readings)

    def _solved_term(self) -> Term:
        problem, parts = (self.task.problem, np.array_split(self.readings, 1 + len(self.readings) // 100))
        tables = [reference.solve(problem, part, cells=200, kept=11) for part in parts]
        x, values = tables[0].x[:, ::3], np.vstack([table.fields[0][:, ::3] for table in tables])
        weight = np.full(x.shape[1], 1 / np.sqrt(x.shape[1]) / self.task.scales.size[0])
        return Term(problem, problem.match((0, ())), x, 0 * x, weight, values)

    def _first_net(self) -> DeepONet:
        settings = self.task.settings
        rng = stream(settings.seed, "branch")
        return first_net(self.trunk, self.terms, self.readings, settings.method.branch or [], rng)

    def progress(self) -> dict[str, float]:
        return {"loss": self.descent.loss}

    def renew(self) -> None:
        self.descent.idle = 0

    def advance(self) -> str | None:
        settings = self.task.settings
        if self.steps >= self.task.steps:
            return "steps"
        if self.net is None and self.steps >= self.trunk_steps:
            self.net, decay = self._first_net(), settings.optimizer.decay or DECAY
            every = settings.optimizer.decay_steps or max(1, (self.task.steps - self.steps) // DECAYS)
            self.descent = Descent(Adam(settings.optimizer.rate or RATE, decay, every))
        objective: TrunkObjective | BranchObjective = (
            self.trunk_objective if self.net is None else self.branch_objective
        )
        if isinstance(objective, BranchObjective):
            objective.batch = stream(settings.seed, "batch", self.steps).integers(
                len(self.readings), size=settings.method.batch
            )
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
