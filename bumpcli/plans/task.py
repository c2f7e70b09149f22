"""A problem with its settings, and what was left open filled in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from bumpcli import limits
from bumpcli.components import load
from bumpcli.plans.parts import Algorithm, Architecture, Tuning
from bumpcli.problems import scales
from bumpcli.problems.problem import Problem
from bumpcli.settings import METHODS, AdaptSettings, Recipe, Settings

SMALL = 4_000  # parameters up to which `auto` takes Gauss–Newton: a step then takes about a second
MOST_GROWN = 5_000  # parameters of a network that adds units: a step then takes some seconds
ROUNDS = 100_000  # of grow=on, each a solve on one tree. Its budget of time ends it long before.
MODULES = "bumpcli.networks.models.wrapped.ModuleArchitecture"  # what stands for any PyTorch module
MANY = "bumpcli.networks.many.plan.ManyPlan"
PYTORCHS = "bumpcli.networks.optimizers.pytorch.TorchAlgorithm"  # and for any PyTorch optimizer


class Method:
    """What a method says of itself before any work is done."""

    steady_loss: ClassVar[bool] = True  # as opposed to one that changes on every step
    grows: ClassVar[bool] = False  # whether it has a form for grow=on
    collocates: ClassVar[bool] = False  # whether it trains one network on one cloud of weighted points
    solves: ClassVar[bool] = True  # whether it reads the equations at all
    needs_equations: ClassVar[bool] = True
    spatial: ClassVar[bool] = False  # whether its model leaves time out
    taught: ClassVar[bool] = False  # whether it learns from solutions that others have found
    meshes: ClassVar[bool] = False  # whether it solves on a mesh, as a CAD part needs
    scatters: ClassVar[bool] = False  # whether it takes any number of coordinates
    usual_tolerance: ClassVar[float | None] = None
    usual_optimizer: ClassVar[str | None] = None

    @classmethod
    def variant(cls, problem: Problem, settings: Settings) -> type[Method]:
        """The form of it that this problem and these settings ask for."""
        return cls

    @classmethod
    def architecture(cls, model: Architecture, settings: Settings) -> Architecture:
        """The model as this method uses it."""
        return model

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        """The problem as this method sees it. Refuses one that it cannot take, or sizes past the limits."""
        return task.problem

    @classmethod
    def start(cls, task: Task) -> Any:
        """Its plan for this task."""
        raise NotImplementedError

    @classmethod
    def start_from(cls, task: Task, source: Any) -> Any:
        """The same, from the solution of an earlier run."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    settings: Settings

    @cached_property
    def scales(self) -> scales.Scales:
        return scales.derive(self.problem)

    @cached_property
    def recipe(self) -> Recipe:
        return self.settings.recipe.completed(self.settings.scaled)

    @property
    def _described(self) -> bool:
        """Whether the model is an `Architecture`, and not a plain module."""
        return (cls := self.settings.model.cls) is not None and issubclass(cls, Architecture)

    @cached_property
    def plan(self) -> type[Method]:
        part = self.settings.model
        ours = part.make() if self._described and not part.foreign else None
        if ours and ours.plan:
            return ours.plan
        if self.problem.dim > limits.MESHED or (ours and ours.count):
            return load(MANY)
        method = load(f"bumpcli.networks.methods.{METHODS[self.settings.method.name]}")
        return method.variant(self.problem, self.settings)

    @cached_property
    def model(self) -> Architecture:
        part = self.settings.model
        return self.plan.architecture(part.make() if self._described else load(MODULES)(part), self.settings)

    @cached_property
    def optimizer(self) -> Algorithm:
        part = self.settings.optimizer
        if part.foreign:
            return load(PYTORCHS)(part, self.settings.scheduler, self.settings.seed)
        return part.make()

    @cached_property
    def adapt(self) -> AdaptSettings:
        """With each switch settled. An open one is on, unless the user has fixed what it would change."""
        settings, model = self.settings, self.model
        usual = self.second_order and self.plan.collocates and settings.scaled and self.problem.determined
        usual = usual and not (settings.prune.enabled or settings.sampler or settings.weighting)
        usual = usual and False not in vars(settings.recipe).values()  # an ablation changes one thing
        own_points, own_units = settings.points.interior, model.grid or model.shaped
        defaults = {
            "stages": usual and not settings.init,
            "points": usual and not own_points,
            "units": usual and model.has_units and not (own_units or own_points),
            "max_parameters": MOST_GROWN,
        }
        given = {key: value for key, value in vars(settings.adapt).items() if value is not None}
        return AdaptSettings(**defaults | given)  # type: ignore[arg-type]

    @property
    def adapts(self) -> bool:
        return bool(self.adapt.stages or self.adapt.points or self.adapt.units)

    @property
    def audited(self) -> bool:
        """Whether the result rests on the equations, so that any doubt about them is one about it."""
        return self.plan.solves and not (self.plan.taught and self.problem.dataset)

    @property
    def tuning(self) -> Tuning:
        usual = Tuning(self.model.adam_rate)
        return usual._replace(momentum=self.model.adam_momentum) if self.recipe.momentum else usual

    @property
    def second_order(self) -> bool:
        return self.optimizer.second_order

    @property
    def bits(self) -> int:
        return self.settings.trainer.precision or self.optimizer.bits

    @property
    def steps(self) -> int:
        if (steps := self.settings.trainer.steps) is not None:
            return steps
        return ROUNDS if self.settings.grow.enabled or self.plan.meshes else self.optimizer.schedule.steps

    @property
    def tolerance(self) -> float:
        if (tolerance := self.settings.trainer.tolerance) is not None:
            return tolerance
        return self.model.tolerance(self.problem) or self.plan.usual_tolerance or self.optimizer.tolerance

    @property
    def patience(self) -> float:
        patience = self.settings.trainer.patience
        return (self.optimizer.schedule.patience if patience is None else patience) or math.inf

    @cached_property
    def look_every(self) -> int:
        return self.optimizer.schedule.look_every

    @cached_property
    def redraw_every(self) -> int:
        """Steps between new points, or 0. Points that have weights of their own are kept."""
        settings = self.settings
        if not self.plan.steady_loss or not (self.optimizer.stochastic or settings.sampler):
            return 0
        if settings.points.redraw is not None:
            return settings.points.redraw
        return self.optimizer.schedule.renew_every if self.recipe.redraw or settings.sampler else 0

    @cached_property
    def prune_every(self) -> int:
        return self.settings.prune.every or self.optimizer.schedule.prune_every

    @property
    def model_counts(self) -> tuple[int, int]:
        """Of its inputs and its outputs."""
        return self.problem.dim - self.plan.spatial, len(self.problem.unknowns)

    @property
    def parameters(self) -> int:
        """How many weights the model will hold, worked out before any is made; 0 if that is left open."""
        return self.model.size(*self.model_counts)

    @property
    def features(self) -> int:
        return self.model.features(*self.model_counts)

    def require_dense(self, columns: int) -> None:
        """For methods that hold a whole matrix of points by `columns`."""
        settings = self.settings
        what = f"weights for method={settings.method.name} to solve for"
        limits.require(columns, limits.GAUSS_NEWTON_PARAMETERS, what)
        rows = settings.points.interior or (2 * max(self.model.grid or [20]) + 4) ** len(self.problem.space)
        limits.require(
            rows * max(columns, settings.method.batch or 0), limits.ARRAY_NUMBERS, "points times weights"
        )


def choose_optimizer(problem: Problem, settings: Settings) -> str:
    """For optimizer=auto."""
    task = Task(problem, settings)
    if usual := task.plan.usual_optimizer:
        return usual
    suits = task.plan.steady_loss and settings.device != "cuda"
    return "gauss_newton" if suits and task.parameters <= SMALL else "adam"
