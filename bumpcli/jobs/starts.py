"""init=RUN: start from an earlier run's solution. That run's folder never chooses a class to import."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bumpcli import limits
from bumpcli.components import Component
from bumpcli.errors import InputError, located
from bumpcli.networks.models.solutions import Windows
from bumpcli.patches.solution import Slabs
from bumpcli.problems.solutions import Solution
from bumpcli.runs.config import Config, Job
from bumpcli.runs.folder import RunFolder


def following(config: Config) -> Config:
    """With grow=auto, a run that starts from one network is one network."""
    if not isinstance(path := config.get("init"), str) or config["grow"].get("enabled") is not None:
        return config
    with located("init"):
        on_patches = RunFolder(Path(path)).config().get("grow", {}).get("enabled")
    return config if on_patches else config | {"grow": config["grow"] | {"enabled": False}}


def source_of(job: Job) -> Solution | None:
    task, path = job.task, job.task.settings.init
    if path is None:
        return None
    with located(f"init={path}"):
        folder = RunFolder(Path(path))
        config = folder.config()
        model = Component("model", config["model"])
        if not task.settings.grow.enabled and model.target != task.settings.model.target:
            raise InputError(f"its weights are those of {model}, and this run has {task.settings.model}.")
        if task.settings.grow.enabled and model.foreign:
            raise InputError(f"patches cannot start from {model}. Use that model, with grow=off.")
        theirs, ours = folder.problem(), task.problem
        if (theirs.coordinates, theirs.unknowns) != (ours.coordinates, ours.unknowns):
            names = (f"{', '.join(own.unknowns)} of {', '.join(own.coordinates)}" for own in (theirs, ours))
            raise InputError("it solved for {}, and this problem has {}.".format(*names))
        source = folder.solution(job)
        if ours.eigenvalue or theirs.eigenvalue or not isinstance(source, Windows | Slabs):
            raise InputError(
                "only the solutions of method=pinn, sapinn and fit, with no eigenvalue, are starts."
            )
        found = dict(zip(theirs.guesses, source.constants, strict=False))
        source = replace(source, constants=np.array([found.get(*guess) for guess in ours.guesses.items()]))
        if not task.settings.grow.enabled:
            _check_network(job, source)
        return source


def _check_network(job: Job, source: Windows | Slabs) -> None:
    if isinstance(source, Slabs):
        raise InputError(
            "it was solved on patches, so it is not one network. Use grow=on, or train it with grow=off."
        )
    if len(source.parts) > 1:
        raise InputError(f"it has a network for each of {len(source.parts)} windows of time, and not one.")
    if job.task.second_order:
        limits.require(source.n_parameters, limits.GAUSS_NEWTON_PARAMETERS, "parameters for Gauss–Newton")
