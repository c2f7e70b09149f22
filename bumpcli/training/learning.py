"""The plan for deeponet: train the trunk, then the branch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.methods.deeponet import BranchObjective, Linearised, Operator, TrunkObjective
from bumpcli.methods.pinn import Collocation
from bumpcli.methods.sampling import Cloud
from bumpcli.methods.solutions import Piece
from bumpcli.methods.terms import Term
from bumpcli.models.deeponet import DeepONet
from bumpcli.problems import reference
from bumpcli.problems.inputs import InputFunction
from bumpcli.training import starts
from bumpcli.training.adam import Adam
from bumpcli.training.branch_start import first_net
from bumpcli.training.descent import Descent
from bumpcli.training.estimate import estimate
from bumpcli.training.lbfgs import Lbfgs
from bumpcli.training.plan import Assessment
from bumpcli.training.task import Task

TRUNK_SHARE = 0.2  # of the steps
RATE = 1e-4
ASSESSED = 6  # fresh functions that the error is estimated on


@dataclass
class Learning:
    task: Task
    trunk: Piece
    descent: Descent
    trunk_steps: int
    net: DeepONet | None = None
    steps: int = 0

    @staticmethod
    def start(task: Task) -> Learning:
        scales, box = task.scales, task.problem.domain
        design = replace(
            starts.first_design(task, scales, box), widths=(1.3,) * task.problem.dim, overhang=1.5
        )
        descent = Descent(Lbfgs(task.settings.optimizer.memory or 50))
        return Learning(
            task, starts.build(task, design, scales, box), descent, round(TRUNK_SHARE * task.steps)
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
            Linearised(self.method.terms(self._cloud(2_500, 0)), self.trunk.chart), self.trunk.model
        )

    @cached_property
    def terms(self) -> list[Term]:
        return self.method.terms(self._cloud(1_500, 1))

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

    def fraction(self) -> float:
        return self.steps / max(1, self.task.steps)

    def renew(self) -> None:
        self.descent.idle = 0

    def advance(self) -> str | None:
        settings = self.task.settings
        if self.steps >= self.task.steps:
            return "steps"
        if self.net is None and self.steps >= self.trunk_steps:
            self.net, decay = self._first_net(), settings.optimizer.decay or 0.9
            every = settings.optimizer.decay_steps or max(1, (self.task.steps - self.steps) // 60)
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
        solution, errors, norms = self.solution(), [], []
        for readings in self.field.draw(stream(self.task.settings.seed, "assessed functions"), ASSESSED):
            problem = self.task.problem.given(readings)
            (piece,) = solution.pieces(problem)
            found = estimate(
                replace(self.method, problem=problem), self._cloud(1_000, 2), piece.jet, np.zeros(0)
            )
            errors.append(found.error**2)
            norms.append(found.norm**2)
        sizes = {
            "trunk_parameters": solution.net.trunk_parameters,
            "branch_parameters": solution.net.branch.n_parameters,
        }
        return Assessment(float(np.sqrt(np.sum(errors) / np.sum(norms))), sizes, [])
