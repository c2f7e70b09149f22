"""From a plain config to a checked Task."""

from __future__ import annotations

import copy
import dataclasses
import math
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bumpcli import limits
from bumpcli.errors import InputError, located, unknown
from bumpcli.plans.task import Task, choose_optimizer
from bumpcli.problems.documents import opening_comment
from bumpcli.problems.problem import Truth
from bumpcli.problems.reader import read_problem
from bumpcli.problems.tables.given import Columns
from bumpcli.registry import METHODS, MODELS, OPTIMIZERS
from bumpcli.settings import Settings

Config = dict[str, Any]
Rule = tuple[Callable[[Any], bool], str]
NOT_SETTINGS = ("problem", "figures", "overwrite", "overrides", "format_version", "about")


def _whole(least: int, most: int = 10**12) -> Rule:
    span = f"from {least} to {most:,}" if most < 10**12 else f"of at least {least}"
    return lambda v: type(v) is int and least <= v <= most, f"a whole number {span}"


def _real(test: Callable[[float], bool], wanted: str) -> Rule:
    return lambda v: type(v) in (int, float) and math.isfinite(v) and test(v), wanted


def _among(*choices: Any) -> Rule:
    return lambda v: v in choices, f"one of {', '.join(str(c).lower() for c in choices)}"


POSITIVE, AT_LEAST_0 = (_real(lambda v: v > 0, "a positive number"), _real(lambda v: v >= 0, "0 or more"))
COUNTS: Rule = (
    lambda v: isinstance(v, list) and 0 < len(v) <= 100 and all(map(_whole(1)[0], v)),
    "a list of positive whole numbers, such as [15,15]",
)
RULES: dict[str, Rule] = {
    **dict.fromkeys(("model.grid", "model.layers", "method.branch"), COUNTS),
    **dict.fromkeys(("model.sides", "model.sharpness", "optimizer.rate"), POSITIVE),
    **dict.fromkeys(("method.condition_weight", "method.weight_rate", "trainer.max_gigabytes"), POSITIVE),
    **dict.fromkeys(("trainer.max_seconds", "trainer.tolerance", "prune.threshold"), AT_LEAST_0),
    **dict.fromkeys(("trainer.steps", "trainer.patience", "prune.times", "points.redraw", "seed"), _whole(0)),
    **dict.fromkeys(("optimizer.decay_steps", "prune.every"), _whole(1)),
    **dict.fromkeys(("points.interior", "points.boundary"), _whole(1, limits.POINTS)),
    **dict.fromkeys(("method.test_functions", "method.batch", "optimizer.memory"), _whole(1, 2_000)),
    **dict.fromkeys(("prune.enabled", "grow.enabled", "method.supervised"), _among(True, False)),
    **dict.fromkeys(("scaled", "figures", "overwrite"), _among(True, False)),
    "model.name": _among(*MODELS),
    "method.name": _among(*METHODS),
    "method.evolve": _among("heights", "all"),
    "method.integrator": _among("auto", "rk3", "implicit"),
    "method.step_tolerance": _real(lambda v: 1e-13 <= v < 1, "a number from 1e-13 to 1"),
    "method.bumps": _whole(1, limits.DISTILLED_BUMPS),
    "method.functions": _whole(1, 200_000),
    "optimizer.name": _among("auto", *OPTIMIZERS),
    "optimizer.decay": _real(lambda v: 0 < v <= 1, "a number above 0, up to 1"),
    "optimizer.momentum": _real(lambda v: 0 < v < 1, "a number between 0 and 1"),
    "prune.fraction": _real(lambda v: 0 <= v < 1, "a number from 0 to below 1"),
    "grow.max_parameters": _whole(20),
    "grow.form": _among("strong", "weak"),
    "grow.windows": _whole(1, 1_000),
    "trainer.checkpoint_seconds": AT_LEAST_0,
    "trainer.precision": _among(32, 64),
    "device": _among("auto", "cpu", "cuda"),
}


def checked(key: str, value: Any, optional: bool) -> Any:
    """1e4 counts as a whole number, and a lone count as a list of one."""
    test, wanted = RULES[key]
    if value is None and optional:
        return None
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    for form in (value, whole, [whole]):
        if test(form):
            return form
    raise InputError(f"{key} must be {wanted}, not {value!r}.")


def read_settings(cls: Any, values: Any, prefix: str = "") -> Any:
    types, fields = typing.get_type_hints(cls), {}
    if not isinstance(values, dict):
        raise InputError(
            f"{prefix[:-1]} holds several settings; set one, as in {prefix}{next(iter(types))}=..."
        )
    for key, value in values.items():
        if key not in types:
            raise unknown("setting", prefix + key, (prefix + name for name in types))
        if dataclasses.is_dataclass(types[key]):
            fields[key] = read_settings(types[key], value, f"{key}.")
        else:
            fields[key] = checked(prefix + key, value, type(None) in typing.get_args(types[key]))
    try:
        return cls(**fields)
    except TypeError:
        raise InputError(
            f"settings are missing: {', '.join(prefix + k for k in types if k not in fields)}."
        ) from None


def _settings(config: Config) -> Settings:
    return read_settings(Settings, {k: v for k, v in config.items() if k not in NOT_SETTINGS})


def _with_solver(config: Config, optimizer: str) -> Config:
    """A problem's `solver` entries fill the settings left at null. The most specific entry wins."""
    config, entries = copy.deepcopy(config), config["problem"].get("solver") or {}
    chosen = {"all", config["model"]["name"], config["method"]["name"], optimizer}
    chosen |= set() if config["scaled"] else {"literal"}
    if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
        raise InputError("expected entries such as: bump adam: {optimizer.rate: 0.02}.")
    for selector in sorted(entries, key=lambda selector: -len(selector.split())):
        for word in selector.replace("/", " ").split():
            if word not in ("all", "literal") and not any(
                RULES[f"{g}.name"][0](word) for g in ("model", "method", "optimizer")
            ):
                raise InputError(f"'{word}' is not all, literal, a model, a method or an optimizer.")
        applies = all(chosen & set(word.split("/")) for word in selector.split())
        for key, value in entries[selector].items():
            if key not in RULES or "." not in key:
                raise unknown("setting", key, (key for key in RULES if "." in key))
            group, name = key.split(".")
            value = checked(key, {"true": True, "false": False}.get(str(value), value), optional=True)
            if applies and config[group].get(name) is None:
                config[group][name] = value
    return config


@dataclass(frozen=True)
class Job:
    """A config with everything resolved, and what it describes."""

    config: Config
    task: Task
    truth: Truth

    @staticmethod
    def of(config: Config, tables: Path | None = None, given: Mapping[str, Columns] | None = None) -> Job:
        """Tables that are not `given` are looked for in `tables`, or else beside the problem's file."""
        document = dict(config["problem"])
        source = Path(document.pop("file"))
        problem, truth = read_problem(document, source.name, tables or source.parent, bool(tables), given)
        for key in ("figures", "overwrite"):
            checked(key, config.get(key, False), optional=False)
        optimizer = _settings(config).optimizer.name
        with located(f"{source.name}, solver"):
            sized = _with_solver(config, optimizer)
        optimizer = choose_optimizer(problem, _settings(sized))
        config = _with_solver(config, optimizer)
        with located(source.name):
            task = Task.of(problem, _settings(config))
        config["optimizer"]["name"], config["grow"]["enabled"] = (optimizer, task.settings.grow.enabled)
        if stretches := problem.chart.stretches:  # a saved run must never find others
            config["problem"]["lengths"] = {own.name: own.length for own in stretches.values()}
        if not tables and given is None and (about := opening_comment(source)):
            config["about"] = about
        return Job(config, task, truth)
