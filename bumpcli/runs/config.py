"""From a plain config to a checked Task."""

from __future__ import annotations

import copy
import dataclasses
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bumpcli.components import OBJECT, TARGET, Code, Component, checked_setting, label_of, settings_of
from bumpcli.errors import InputError, located, unknown
from bumpcli.fem.preference import is_preferred
from bumpcli.groups import OPEN_GROUPS, SEVERAL, options
from bumpcli.plans.task import Task, choose_optimizer
from bumpcli.plans.vetting import vetted
from bumpcli.problems.documents import opening_comment
from bumpcli.problems.problem import Truth
from bumpcli.problems.reader import read_problem
from bumpcli.problems.tables.given import Columns
from bumpcli.rules import checked, declared
from bumpcli.settings import METHODS, Settings

Config = dict[str, Any]
NOT_SETTINGS = ("problem", "overrides", "format_version", "about", "config_folders")
SECTIONS: dict[str, Any] = {
    name: cls
    for name, cls in typing.get_type_hints(Settings).items()
    if dataclasses.is_dataclass(cls) and name not in OPEN_GROUPS
}
OF_EVERY_SOLVER = ("problem", "trainer", "seed", "figures", "overwrite", "callbacks", "logger", "hydra")
TUNABLE = "model", "optimizer"  # the components whose settings a problem file may give


def dotted_keys() -> list[str]:
    """The settings that a problem file may give."""
    keys = [f"{name}.{key}" for name, cls in SECTIONS.items() for key in declared(cls)]
    return keys + [f"{group}.{key}" for group in TUNABLE for key in ("name", *settings_of(group))]


def checked_key(key: str, value: Any) -> Any:
    group, _, name = key.partition(".")
    if key not in dotted_keys():
        raise unknown("setting", key, dotted_keys())
    if value is None or (group in TUNABLE and name == "name"):
        return value
    if group in TUNABLE:
        return checked_setting(group, name, value)
    return checked(key, value, declared(SECTIONS[group])[name])


def given_settings(config: Config, prefix: str = "") -> dict[str, Any]:
    """Those that are not left open, by their dotted keys. A setting that a later release adds is open."""
    found: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict) and (prefix or key not in NOT_SETTINGS):
            found |= given_settings(value, f"{prefix}{key}.")
        elif value is not None and (prefix or key not in NOT_SETTINGS):
            found[f"{prefix}{key}"] = value
    return found


def _mapping(key: str, values: Any) -> Config:
    if not isinstance(values, dict):
        raise InputError(f"{key} holds several settings; set one, as in {key}.NAME=...")
    return values


def _checked(cls: Any, values: Config, prefix: str = "") -> Config:
    fields = declared(cls)
    for key in (key for key in values if key not in fields):
        raise unknown("setting", f"{prefix}{key}", (prefix + own.name for own in dataclasses.fields(cls)))
    return {key: checked(prefix + key, value, fields[key]) for key, value in values.items()}


def _settings(config: Config, code: Code) -> Settings:
    plain = {
        key: value for key, value in config.items() if key not in (*NOT_SETTINGS, *OPEN_GROUPS, *SECTIONS)
    }
    found = _checked(Settings, plain)
    for name, cls in SECTIONS.items():
        found[name] = cls(**_checked(cls, _mapping(name, config.get(name, {})), f"{name}."))
    for group in OPEN_GROUPS:
        entry = _mapping(group, config.get(group, {}))
        if group in SEVERAL:
            members = ((f"{group}.{name}", own) for name, own in entry.items())
            found[group] = tuple(Component(key, _mapping(key, own), code) for key, own in members)
        elif entry or group in TUNABLE:
            found[group] = Component(group, entry, code)
    return Settings(**found)


def _with_solver(config: Config, optimizer: str) -> Config:
    """A problem's `solver` entries fill the settings left at null. The most specific entry wins."""
    config, entries = copy.deepcopy(config), config["problem"].get("solver") or {}
    chosen = {"all", config["method"]["name"], optimizer, *(label_of(config[group]) for group in TUNABLE)}
    chosen |= {config["model"].get("name")} | (set() if config["scaled"] else {"literal"})
    chosen -= {"auto"} - {optimizer}
    folders = [Path(folder) for folder in config.get("config_folders", ())]
    words = {*chosen, "literal", *METHODS, *(name for group in TUNABLE for name in options(group, folders))}
    if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
        raise InputError("expected entries such as: bump adam: {optimizer.rate: 0.02}.")
    for selector in sorted(entries, key=lambda selector: -len(selector.split())):
        for word in selector.replace("/", " ").split():
            if word not in words and "format_version" not in config:  # a saved run may have left its folders
                raise InputError(f"'{word}' is not all, literal, a model, a method or an optimizer.")
        applies = all(chosen & set(word.split("/")) for word in selector.split())
        for key, value in entries[selector].items():
            value = checked_key(key, {"true": True, "false": False}.get(str(value), value))
            group, name = key.split(".")
            if applies and _is_open(config.setdefault(group, {}), name):
                config[group][name] = value
    return config


def _is_open(entry: Config, name: str) -> bool:
    """A user's class is never handed a setting that its own YAML lacks."""
    foreign = TARGET in entry or OBJECT in entry
    return entry.get(name, foreign or None) is None


def _leaves_the_solver_open(config: Config) -> bool:
    """Whether neither the user nor the problem's file has given a setting that only some solvers have."""
    keys = [own.lstrip("+~") for own in config.get("overrides", ())]
    keys += [key for entry in (config["problem"].get("solver") or {}).values() for key in entry]
    usual = config["model"].get("name") == "bump" and not config.get("config_folders")
    return usual and all(re.split("[.=]", key)[0] in OF_EVERY_SOLVER for key in keys)


@dataclass(frozen=True)
class Job:
    """A config with everything resolved, and what it describes."""

    config: Config
    task: Task
    truth: Truth

    @staticmethod
    def of(
        config: Config,
        tables: Path | None = None,
        given: Mapping[str, Columns] | None = None,
        trusted: bool = True,
        objects: Mapping[str, Any] | None = None,
    ) -> Job:
        """Tables that are not `given` are looked for in `tables`, or else beside the problem's file."""
        document = dict(config["problem"])
        code = Code(trusted, config.get("config_folders", ()), objects or {})
        source = Path(document.pop("file"))
        problem, truth = read_problem(document, source.name, tables or source.parent, bool(tables), given)
        optimizer = _settings(config, code).optimizer.name
        if optimizer == "auto" and not Component("optimizer", config["optimizer"]).foreign:
            with located(f"{source.name}, solver"):
                sized = _with_solver(config, optimizer)
            optimizer = choose_optimizer(problem, _settings(sized, code))
            config = config | {"optimizer": config["optimizer"] | {"name": optimizer}}
        with located(f"{source.name}, solver"):
            config = _with_solver(config, optimizer)
        settings = _settings(config, code)
        for component in settings.components:
            if not (component.foreign and tables):  # a saved run imports only what it turns out to need
                component.require_code()
        with located(source.name):
            task = vetted(problem, settings)
        if (
            not tables
            and task.settings.grow.enabled
            and _leaves_the_solver_open(config)
            and is_preferred(problem)
        ):
            return Job.of(config | {"model": {"name": "fem"}}, tables, given, trusted, objects)
        config["grow"]["enabled"] = task.settings.grow.enabled
        if stretches := problem.chart.stretches:  # a saved run must never find others
            config["problem"]["lengths"] = {own.name: own.length for own in stretches.values()}
        if not tables and given is None and (about := opening_comment(source)):
            config["about"] = about
        return Job(config, task, truth)
