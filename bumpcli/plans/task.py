"""A problem with its settings: refuse what cannot work, and fill in what was left open."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from bumpcli import limits
from bumpcli.components import load
from bumpcli.errors import InputError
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

    @staticmethod
    def of(problem: Problem, settings: Settings) -> Task:
        asked = Task(problem, settings)
        problem = asked.plan.prepared(asked)
        if not problem.equations and asked.plan.needs_equations:
            advice = "Use method=fit for regression on its data." if problem.data else "Add some."
            advice = "Use method=deeponet to learn from its data set." if problem.dataset else advice
            raise InputError(f"equations: the problem has none. {advice}")
        _check_combination(asked)
        settings = replace(
            settings, grow=replace(settings.grow, enabled=_grows(asked)), device=_device(asked)
        )
        task = Task(problem.for_seed(settings.seed), settings)
        _check_problem(task)
        _check_sizes(task)
        return task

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


def _collocation_settings(settings: Settings) -> list[str]:
    """Those that were given, of the ones that act on one network's points and terms."""
    found = [str(part) for part in (settings.sampler, settings.weighting) if part]
    return found + [f"weights.{key}" for key, value in vars(settings.weights).items() if value]


def _check_combination(task: Task) -> None:
    settings, plan = task.settings, task.plan
    method, optimizer = f"method={settings.method.name}", f"optimizer={settings.optimizer.name}"
    if plan.meshes and (settings.method.name != "pinn" or not task.second_order):
        raise InputError(
            f"model={settings.model.name} is a solver of its own. Leave out the method and the optimizer."
        )
    if plan.scatters and (settings.method.name != "pinn" or not task.second_order or settings.prune.enabled):
        raise InputError(
            "beyond five coordinates, or with model.count, one network is trained by method=pinn and "
            "optimizer=gauss_newton, with no pruning."
        )
    if not plan.steady_loss and task.optimizer.needs_steady_loss:
        raise InputError(
            f"{method} changes its loss on every step, which {optimizer} cannot follow. Use optimizer=adam."
        )
    if settings.prune.enabled and not task.model.has_units:
        raise InputError(
            f"prune=on removes bumps or nodes, and model={settings.model.name} has none. "
            "Use model=bump or spinn, or prune=off."
        )
    if task.second_order and settings.trainer.precision == 32:
        raise InputError(f"{optimizer} needs trainer.precision=64.")
    if settings.scheduler and not settings.optimizer.foreign:
        raise InputError(
            f"{settings.scheduler} needs an optimizer of PyTorch's, such as "
            f"optimizer._target_=torch.optim.Adam. Our {optimizer} follows a schedule of its own."
        )
    for given in _collocation_settings(settings) + ["init"] * bool(settings.init):
        if not plan.collocates:
            raise InputError(f"{given} serves method=pinn, sapinn and fit, and not {method}.")
    for key in (key for key, value in vars(settings.adapt).items() if value is True):
        if not (plan.collocates and task.second_order):
            raise InputError(f"adapt.{key}=true needs method=pinn or fit, and optimizer=gauss_newton.")
        if key == "points" and settings.sampler:
            raise InputError(f"adapt.points=true and {settings.sampler} both choose the points. Drop one.")
        if key == "units" and not task.model.has_units:
            raise InputError(
                f"adapt.units=true adds bumps or nodes, and model={settings.model.name} has none."
            )
    for part in filter(None, (settings.sampler, settings.weighting)):
        if not plan.steady_loss:
            raise InputError(
                f"{method} keeps its points and weights them itself. For {part}, use method=pinn."
            )


def _check_problem(task: Task) -> None:
    problem, plan = task.problem, task.plan
    if problem.parts and plan.solves and not plan.meshes:
        raise InputError(f"a cad shape needs model=fem, not {task.settings.model.name}.")
    if (
        problem.needs_patches
        and plan.solves
        and not (task.settings.grow.enabled or plan.taught or plan.meshes)
    ):
        raise InputError(
            f"the problem has {problem.needs_patches}, which takes a tree of patches. Use grow=on, with "
            "model=bump or legendre, method=pinn and optimizer=gauss_newton."
        )
    if not plan.solves and (problem.chart.mapped or problem.coupled):
        raise InputError(f"a problem with {problem.needs_patches} cannot be distilled.")
    weighting = task.settings.weighting
    if weighting and getattr(weighting.cls, "needs_time", False) and problem.time is None:
        raise InputError(f"{weighting} needs a problem with time, t.")
    for key, relations in (("equations", problem.equations), ("conditions", problem.conditions)):
        weights, count = (
            getattr(task.settings.weights, key),
            len({r.label for r in relations if key in r.label}),
        )
        if weights and len(weights) != count:
            raise InputError(
                f"weights.{key} needs {count} number(s), one for each entry, not {len(weights)}."
            )


def _check_sizes(task: Task) -> None:
    settings, size = task.settings, task.parameters
    sides = sum(condition.place.sides for condition in task.problem.conditions)
    limits.require(size, limits.PARAMETERS, "parameters")
    limits.require((settings.points.boundary or 0) * sides, limits.POINTS, "boundary points in all")
    if (
        task.second_order
        and not (settings.grow.enabled or task.plan.scatters)
        and size > limits.GAUSS_NEWTON_PARAMETERS
    ):
        raise InputError(
            f"optimizer={settings.optimizer.name} takes up to {limits.GAUSS_NEWTON_PARAMETERS:,} parameters, "
            f"not {size:,}. Use optimizer=adam or lbfgs, or a smaller model."
        )


def _grows(task: Task) -> bool:
    """`auto` leaves a single network to those who prune it, or who give it any setting of its own."""
    settings, wanted = task.settings, task.settings.grow.enabled
    can = task.second_order and task.model.on_patches and task.plan.grows and settings.scaled
    own = [*_collocation_settings(settings), *task.model.ablations]
    own += [f"recipe.{key}" for key, value in vars(settings.recipe).items() if value is False]
    own += [f"adapt.{key}" for key, value in vars(settings.adapt).items() if value]
    if task.plan.scatters and (wanted or task.model.polynomial):
        raise InputError(
            "patches take up to five coordinates, and no model.count. Use model=bump and grow=off."
        )
    if task.model.polynomial and (wanted is False or not can):
        raise InputError(
            f"model={settings.model.name} lives on patches. Use grow=on, with method=pinn or fit and "
            "optimizer=gauss_newton."
        )
    if wanted and not can:
        raise InputError(
            "grow=on needs model=bump or legendre, method=pinn or fit, and optimizer=gauss_newton. "
            "Use grow=off."
        )
    if own and (wanted or task.model.polynomial):
        raise InputError(f"{own[0]} acts on one network, and not on patches. Use model=bump and grow=off.")
    single = own or settings.prune.enabled or task.model.shaped
    return can and not single if wanted is None else wanted


def _device(task: Task) -> str:
    """`auto` is the CPU: its fused kernels are the path that has been measured."""
    if task.settings.device != "cuda":
        return "cpu"
    import torch

    if not torch.cuda.is_available():
        raise InputError("device=cuda: PyTorch finds no CUDA device here. Use device=cpu or auto.")
    if task.second_order or not task.plan.collocates:
        raise InputError("device=cuda serves pinn, sapinn and fit, but not Gauss–Newton. Use device=cpu.")
    return "cuda"
