"""A problem with its settings: refuse what cannot work, and fill in what was left open."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.methods import scales
from bumpcli.methods.ednn import evolution_form
from bumpcli.methods.fit import regression
from bumpcli.models.mlp import count_weights
from bumpcli.problems import reference
from bumpcli.problems.problem import Problem
from bumpcli.settings import Settings

SMALL = 4_000  # parameters up to which `auto` takes Gauss–Newton
LAYERS = [20, 20, 20]
# optimizer: steps, tolerance, patience, steps between looks at fresh points, steps between prunings
DEFAULTS = {
    "gauss_newton": (2_000, 1e-6, 30, 1, 10),
    "lbfgs": (10_000, 1e-4, 1_000, 50, 500),
    "adam": (20_000, 1e-4, 20_000, 200, 2_000),
}


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    settings: Settings

    @staticmethod
    def of(problem: Problem, settings: Settings) -> Task:
        if settings.method.name == "fit":
            problem = regression(problem)
        _check_method(problem, settings)
        return Task(problem.for_seed(settings.seed), _completed(problem, settings))

    @cached_property
    def scales(self) -> scales.Scales:
        return scales.derive(self.problem)

    @property
    def second_order(self) -> bool:
        return self.settings.optimizer.name == "gauss_newton"

    @property
    def steps(self) -> int:
        steps = self.settings.trainer.steps
        return DEFAULTS[self.settings.optimizer.name][0] if steps is None else steps

    @property
    def tolerance(self) -> float:
        tolerance = self.settings.trainer.tolerance
        return DEFAULTS[self.settings.optimizer.name][1] if tolerance is None else tolerance

    @property
    def patience(self) -> float:
        patience = self.settings.trainer.patience
        return (DEFAULTS[self.settings.optimizer.name][2] if patience is None else patience) or math.inf

    @property
    def look_every(self) -> int:
        return DEFAULTS[self.settings.optimizer.name][3]

    @property
    def redraw_every(self) -> int:
        """Adam may take new points as it goes, unless each point has a weight of its own."""
        settings = self.settings
        if settings.optimizer.name != "adam" or settings.method.name == "sapinn":
            return 0
        return 100 * settings.scaled if settings.points.redraw is None else settings.points.redraw

    @property
    def prune_every(self) -> int:
        return self.settings.prune.every or DEFAULTS[self.settings.optimizer.name][4]


def parameters(problem: Problem, settings: Settings) -> int:
    """How many weights the model will hold, worked out before any is made; 0 if that is left open."""
    model, count = settings.model, len(problem.unknowns)
    dim = problem.dim - (settings.method.name == "ednn")
    if model.name == "mlp":
        return count_weights([dim, *(model.layers or LAYERS), count])
    if model.grid is None:
        return 0
    if len(model.grid) != dim:
        raise InputError(f"model.grid needs {dim} count(s) for this problem and method, not {model.grid}.")
    units = math.prod(model.grid)
    if model.name == "bump":
        return units * (3 * dim + count)
    return (units + 2 * sum(units // k for k in model.grid)) * (dim + 1 + count)


def choose_optimizer(problem: Problem, settings: Settings) -> str:
    if settings.optimizer.name != "auto":
        return settings.optimizer.name
    suits = settings.method.name in ("pinn", "fit", "ednn") and settings.device != "cuda"
    return "gauss_newton" if suits and parameters(problem, settings) <= SMALL else "adam"


def _check_method(problem: Problem, settings: Settings) -> None:
    method, optimizer = settings.method.name, settings.optimizer.name
    if not problem.equations and method != "fit":
        advice = "Use method=fit for regression on its data." if problem.data else "Add some."
        raise InputError(f"equations: the problem has none. {advice}")
    if method == "ednn":
        evolution_form(problem)
    if method == "deeponet" and (problem.input is None or len(problem.unknowns) > 1 or problem.data):
        raise InputError(
            "method=deeponet learns the map from an input function to one unknown, so the problem must "
            "declare one under inputs, as problem=rd does, and have no data. Use method=pinn otherwise."
        )
    if settings.method.supervised and not reference.applies(problem):
        raise InputError(
            "method.supervised needs the reference solver, which takes u_t = N[u] in one space dimension, "
            "with both wall values given. Use method.supervised=false."
        )
    if method in ("sapinn", "deeponet") and optimizer not in ("auto", "adam"):
        raise InputError(
            f"method={method} changes its loss on every step, which optimizer={optimizer} cannot follow. "
            "Use optimizer=adam."
        )
    if settings.prune.enabled and settings.model.name == "mlp":
        raise InputError(
            "prune=on removes bumps or nodes, and an MLP has none. Use model=bump or spinn, or prune=off."
        )
    if settings.prune.enabled and method == "deeponet":
        raise InputError("prune=on goes by height, and a DeepONet's trunk has no heights. Use prune=off.")
    if not settings.scaled and method in ("ednn", "deeponet"):
        raise InputError(
            f"method={method} needs scaled coordinates. Drop experiment=literal, or use method=pinn."
        )


def _check_sizes(problem: Problem, settings: Settings, size: int) -> None:
    model, method, points = settings.model, settings.method, settings.points
    limits.require(size, limits.PARAMETERS, "parameters")
    sides = sum(condition.place.sides for condition in problem.conditions)
    limits.require((points.boundary or 0) * sides, limits.POINTS, "boundary points in all")
    if method.name not in ("ednn", "deeponet"):
        return
    dense = math.prod(model.grid) if model.grid else (model.layers or LAYERS)[-1]
    if method.name == "ednn" and (model.name == "mlp" or method.evolve == "all"):
        dense = size
    limits.require(dense, limits.GAUSS_NEWTON_PARAMETERS, f"weights for method={method.name} to solve for")
    rows = points.interior or (2 * max(model.grid or [20]) + 4) ** len(problem.space)
    limits.require(rows * max(dense, method.batch or 0), limits.ARRAY_NUMBERS, "points times weights")
    if method.name == "deeponet" and problem.input:
        branch = [len(problem.input.sensors), *(method.branch or []), dense]
        limits.require(count_weights(branch), limits.PARAMETERS, "parameters in the branch")


def _completed(problem: Problem, settings: Settings) -> Settings:
    optimizer, size = choose_optimizer(problem, settings), parameters(problem, settings)
    _check_sizes(problem, settings, size)
    second_order, method = optimizer == "gauss_newton", settings.method.name
    if second_order and max(size, settings.grow.max_parameters) > limits.GAUSS_NEWTON_PARAMETERS:
        raise InputError(
            f"optimizer=gauss_newton takes up to {limits.GAUSS_NEWTON_PARAMETERS:,} parameters, not "
            f"{max(size, settings.grow.max_parameters):,}. Use optimizer=adam or lbfgs, or a smaller model."
        )
    device, on_cpu = settings.device, second_order or method in ("ednn", "deeponet")
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError("device=cuda: PyTorch finds no CUDA device here. Use device=cpu or auto.")
    if device == "cuda" and on_cpu:
        raise InputError("device=cuda serves pinn, sapinn and fit, with adam or lbfgs. Use device=cpu.")
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() and not on_cpu else "cpu"
    grows = second_order and settings.model.name == "bump" and method in ("pinn", "fit") and settings.scaled
    if settings.grow.enabled and not grows:
        raise InputError(
            "grow=on needs model=bump, method=pinn or fit, and optimizer=gauss_newton. Use grow=off."
        )
    if settings.grow.enabled is None:
        settings = replace(
            settings, grow=replace(settings.grow, enabled=grows and not settings.prune.enabled)
        )
    if second_order and settings.trainer.precision == 32:
        raise InputError("optimizer=gauss_newton needs trainer.precision=64.")
    return replace(settings, optimizer=replace(settings.optimizer, name=optimizer), device=device)
