"""`bump train`: one run, or a sweep through any of Hydra's launchers."""

import json
import math
import os
import secrets
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from bumpcli.cli.main import show_warnings_plainly
from bumpcli.errors import InputError, RunError, unknown, warn
from bumpcli.groups import CONF
from bumpcli.jobs.compose import explained, plain, prepared

FLAGS = {
    "-m": 0,
    "--multirun": 0,
    "--resolve": 0,
    "--config-dir": 1,
    "-cd": 1,
    "--cfg": 1,
    "-c": 1,
    "--package": 1,
    "-p": 1,
    "--info": 0,
}
THREADS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Stopped(BaseException):
    """Carries a run's error past Hydra, which would put a line of its own in front of it."""


class Sweep(Callback):
    """Notes where a sweep goes. Local submitit starts all its jobs at once, so each gets one thread."""

    started: ClassVar[list[tuple[Path, bool]]] = []  # the folder, and whether to draw

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self.started.append((Path(config.hydra.sweep.dir), bool(config.figures)))
        if config.hydra.launcher._target_.endswith("LocalLauncher"):
            os.environ.update({name: os.environ.get(name, "1") for name in THREADS})


def main(arguments: list[str]) -> int:
    flags, overrides = _separate(arguments)
    folders = [Path(value) for flag, value in pairwise(flags) if flag in ("--config-dir", "-cd")]
    for folder in (folder for folder in folders if not folder.is_dir()):
        raise InputError(f"--config-dir: there is no folder {folder}.")
    if folders and any(o.startswith("problem=") and "(" in o for o in overrides):
        raise InputError("with --config-dir, list the problems by name.")
    overrides = [prepared(override, folders) for override in overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    tag = f"++hydra.job.env_set.BUMP_RUN_TAG='{secrets.token_hex(3)}'"  # an override reaches a job anywhere
    Sweep.started.clear()
    before, sys.argv = sys.argv, ["bump train", *flags, *overrides, tag]
    try:
        with explained(overrides, folders):
            hydra.main(str(CONF), "config", version_base="1.3")(run)()
    except Stopped as stopped:
        raise stopped.args[0] from None
    finally:
        sys.argv = before
    if not Sweep.started:
        return 0
    from bumpcli.reports.summary import report

    return 0 if report(*Sweep.started[0]) else 1


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    """argparse wants the overrides together; users put flags anywhere."""
    flags, overrides, words = [], [], iter(arguments)
    for word in words:
        flag, equals, value = word.partition("=")
        if not word.startswith("-"):
            overrides.append(word)
        elif flag not in FLAGS:
            raise unknown("flag", flag, FLAGS)
        else:
            flags += [flag, value if equals else next(words, "")] if FLAGS[flag] else [flag]
    return [*flags, "--"] if "--info" in flags else flags, overrides


def run(config: DictConfig) -> float:
    """Gives the estimated error, which Hydra's optimising sweepers can minimise."""
    from bumpcli.jobs import pipeline
    from bumpcli.jobs.starts import following
    from bumpcli.reports.console import closing_table
    from bumpcli.runs.config import Job

    show_warnings_plainly()
    context = HydraConfig.get()
    path, values = Path(context.runtime.output_dir), plain(config, context)
    sweeping = context.mode == RunMode.MULTIRUN
    try:
        metrics = pipeline.train(Job.of(following(values)), path, reuse=sweeping)
    except Exception as error:
        if not sweeping:
            if path.is_dir() and not any(path.iterdir()):
                path.rmdir()
            raise Stopped(error) from None
        warn(f"job {context.job.num} failed: {error}")
        _mark_failed(path, values, error)
        return math.inf
    closing_table(metrics, path)
    if metrics["stop_reason"] == "diverged" and not sweeping:
        message = f"training diverged at step {metrics['steps']}. The last good weights are in {path}."
        raise Stopped(RunError(message))
    return metrics["error_estimate"] or math.inf


def _mark_failed(path: Path, config: dict[str, Any], error: Exception) -> None:
    from bumpcli.reports.summary import identity
    from bumpcli.runs.files import write_text
    from bumpcli.runs.folder import FAILURE, METRICS

    marker = path / "refused" / FAILURE if (path / METRICS).exists() else path / FAILURE
    write_text(marker, json.dumps(identity(config) | {"failure": str(error)}))
