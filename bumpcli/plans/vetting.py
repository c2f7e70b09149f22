"""From a problem and its settings to a task that can work. All else is refused, with its remedy."""

from dataclasses import replace

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.settings import Settings


def vetted(problem: Problem, settings: Settings) -> Task:
    asked = Task(problem, settings)
    problem = asked.plan.prepared(asked)
    if not problem.equations and asked.plan.needs_equations:
        advice = "Use method=fit for regression on its data." if problem.data else "Add some."
        advice = "Use method=deeponet to learn from its data set." if problem.dataset else advice
        raise InputError(f"equations: the problem has none. {advice}")
    _check_combination(asked)
    settings = replace(settings, grow=replace(settings.grow, enabled=_grows(asked)), device=_device(asked))
    task = Task(problem.for_seed(settings.seed), settings)
    _check_problem(task)
    _check_sizes(task)
    return task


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
        weights = getattr(task.settings.weights, key)
        count = len({r.label for r in relations if key in r.label})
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
