"""A problem with its settings: refuse what cannot work, and fill in what was left open."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.expansion import Expansion
from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.problems import scales
from bumpcli.problems.problem import Problem
from bumpcli.registry import METHODS, MODELS, OPTIMIZERS
from bumpcli.settings import Settings

SMALL = 4_000  # parameters up to which `auto` takes Gauss–Newton: a step then takes about a second
ROUNDS = 100_000  # of grow=on, each a solve on one tree. Its budget of time ends it long before.
REDRAW = 100  # Adam's steps between new points: often enough not to overfit, and drawing costs little


class Method:
    """What a method says of itself before any work is done."""

    steady_loss: ClassVar[bool] = True  # if the loss changes on every step, only Adam can follow it
    grows: ClassVar[bool] = False  # whether it has a form for grow=on
    on_gpu: ClassVar[bool] = False  # whether it can run there
    solves: ClassVar[bool] = True  # whether it reads the equations at all
    spatial: ClassVar[bool] = False  # whether its model leaves time out
    taught: ClassVar[bool] = False  # whether patches solve the equations for it
    usual_optimizer: ClassVar[str | None] = None

    @classmethod
    def variant(cls, settings: Settings) -> type[Method]:
        """The form of it that these settings ask for."""
        return cls

    @classmethod
    def prepared(cls, problem: Problem, settings: Settings) -> Problem:
        """The problem as this method sees it. Refuses one that it cannot take, or sizes past the limits."""
        return problem

    @classmethod
    def start(cls, task: Task) -> Any:
        """Its plan for this task."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    settings: Settings

    @staticmethod
    def of(problem: Problem, settings: Settings) -> Task:
        problem = _plan(settings).prepared(problem, settings)
        if not problem.equations and settings.method.name != "fit" and _plan(settings).solves:
            advice = "Use method=fit for regression on its data." if problem.data else "Add some."
            raise InputError(f"equations: the problem has none. {advice}")
        return Task(problem.for_seed(settings.seed), _completed(problem, settings))

    @cached_property
    def scales(self) -> scales.Scales:
        return scales.derive(self.problem)

    @property
    def plan(self) -> type[Method]:
        return _plan(self.settings)

    @cached_property
    def model(self) -> type[Model]:
        return MODELS[self.settings.model.name].load()

    @cached_property
    def optimizer(self) -> type[Optimizer]:
        return OPTIMIZERS[self.settings.optimizer.name].load()

    @property
    def second_order(self) -> bool:
        return self.optimizer.second_order

    @property
    def steps(self) -> int:
        steps = self.settings.trainer.steps
        default = ROUNDS if self.settings.grow.enabled else self.optimizer.schedule.steps
        return default if steps is None else steps

    @property
    def tolerance(self) -> float:
        tolerance = self.settings.trainer.tolerance
        return self.optimizer.schedule.tolerance if tolerance is None else tolerance

    @property
    def patience(self) -> float:
        patience = self.settings.trainer.patience
        return (self.optimizer.schedule.patience if patience is None else patience) or math.inf

    @property
    def look_every(self) -> int:
        return self.optimizer.schedule.look_every

    @property
    def redraw_every(self) -> int:
        """Adam may take new points as it goes, unless each point has a weight of its own."""
        settings = self.settings
        if settings.optimizer.name != "adam" or not self.plan.steady_loss:
            return 0
        return REDRAW * settings.scaled if settings.points.redraw is None else settings.points.redraw

    @property
    def prune_every(self) -> int:
        return self.settings.prune.every or self.optimizer.schedule.prune_every


def _plan(settings: Settings) -> type[Method]:
    return METHODS[settings.method.name].load().variant(settings)


def parameters(problem: Problem, settings: Settings) -> int:
    """How many weights the model will hold, worked out before any is made; 0 if that is left open."""
    dim = problem.dim - _plan(settings).spatial
    return MODELS[settings.model.name].load().size(settings.model, dim, len(problem.unknowns))


def choose_optimizer(problem: Problem, settings: Settings) -> str:
    if settings.optimizer.name != "auto":
        return settings.optimizer.name
    if usual := _plan(settings).usual_optimizer:
        return usual
    suits = _plan(settings).steady_loss and settings.device != "cuda"
    return "gauss_newton" if suits and parameters(problem, settings) <= SMALL else "adam"


def _completed(problem: Problem, settings: Settings) -> Settings:
    settings = replace(
        settings, optimizer=replace(settings.optimizer, name=choose_optimizer(problem, settings))
    )
    second_order = OPTIMIZERS[settings.optimizer.name].load().second_order
    _check_combination(settings, second_order)
    settings = replace(settings, grow=replace(settings.grow, enabled=_grows(settings, second_order)))
    if (
        problem.needs_patches
        and not settings.grow.enabled
        and _plan(settings).solves
        and not _plan(settings).taught
    ):
        raise InputError(
            f"the problem has {problem.needs_patches}, which takes a tree of patches. Use grow=on, with "
            "model=bump or legendre, method=pinn and optimizer=gauss_newton."
        )
    if not _plan(settings).solves and (problem.chart.mapped or problem.coupled):
        raise InputError(f"a problem with {problem.needs_patches} cannot be distilled.")
    _check_sizes(problem, settings, second_order)
    return replace(settings, device=_device(settings, second_order))


def _check_combination(settings: Settings, second_order: bool) -> None:
    method, optimizer = settings.method.name, settings.optimizer.name
    if not _plan(settings).steady_loss and optimizer != "adam":
        raise InputError(
            f"method={method} changes its loss on every step, which optimizer={optimizer} cannot follow. "
            "Use optimizer=adam."
        )
    if settings.prune.enabled and not issubclass(MODELS[settings.model.name].load(), Expansion):
        raise InputError(
            f"prune=on removes bumps or nodes, and model={settings.model.name} has none. "
            "Use model=bump or spinn, or prune=off."
        )
    if second_order and settings.trainer.precision == 32:
        raise InputError(f"optimizer={optimizer} needs trainer.precision=64.")


def _check_sizes(problem: Problem, settings: Settings, second_order: bool) -> None:
    size, sides = parameters(problem, settings), sum(c.place.sides for c in problem.conditions)
    limits.require(size, limits.PARAMETERS, "parameters")
    limits.require((settings.points.boundary or 0) * sides, limits.POINTS, "boundary points in all")
    if second_order and not settings.grow.enabled and size > limits.GAUSS_NEWTON_PARAMETERS:
        raise InputError(
            f"optimizer={settings.optimizer.name} takes up to {limits.GAUSS_NEWTON_PARAMETERS:,} parameters, "
            f"not {size:,}. Use optimizer=adam or lbfgs, or a smaller model."
        )


def _grows(settings: Settings, second_order: bool) -> bool:
    """`auto` leaves a single network to those who prune it, or who choose its bumps' shape."""
    model, wanted = MODELS[settings.model.name].load(), settings.grow.enabled
    can = second_order and model.on_patches and _plan(settings).grows and settings.scaled
    if not model.alone and (wanted is False or not can):
        raise InputError(
            f"model={settings.model.name} lives on patches. Use grow=on, with method=pinn or fit and "
            "optimizer=gauss_newton."
        )
    if wanted and not can:
        raise InputError(
            "grow=on needs model=bump or legendre, method=pinn or fit, and optimizer=gauss_newton. "
            "Use grow=off."
        )
    shaped = settings.prune.enabled or settings.model.sides or settings.model.sharpness
    return can and not shaped if wanted is None else wanted


def _device(settings: Settings, second_order: bool) -> str:
    """`auto` is the CPU: its fused kernels are the path that has been measured."""
    if settings.device != "cuda":
        return "cpu"
    import torch

    if not torch.cuda.is_available():
        raise InputError("device=cuda: PyTorch finds no CUDA device here. Use device=cpu or auto.")
    if second_order or not _plan(settings).on_gpu:
        raise InputError("device=cuda serves pinn, sapinn and fit, with adam or lbfgs. Use device=cpu.")
    return "cuda"


def features(settings: Settings) -> int:
    """How many units, or neurons in the last layer, the user has asked for."""
    from bumpcli.networks.models.mlp import LAYERS

    return math.prod(settings.model.grid) if settings.model.grid else (settings.model.layers or LAYERS)[-1]


def require_dense(problem: Problem, settings: Settings, columns: int) -> None:
    """For methods that hold a whole matrix of points by `columns`."""
    limits.require(
        columns, limits.GAUSS_NEWTON_PARAMETERS, f"weights for method={settings.method.name} to solve for"
    )
    rows = settings.points.interior or (2 * max(settings.model.grid or [20]) + 4) ** len(problem.space)
    limits.require(
        rows * max(columns, settings.method.batch or 0), limits.ARRAY_NUMBERS, "points times weights"
    )
