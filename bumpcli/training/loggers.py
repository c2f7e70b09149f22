"""Loggers. Each may have `start(folder, settings)`, `log(step, values)`, `flush()` and `finish(metrics)`."""

from __future__ import annotations

import importlib
import os
import re
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bumpcli.errors import InputError
from bumpcli.rules import TEXT, setting
from bumpcli.system.locks import one_at_a_time

FOLDERS = "tensorboard", "wandb"  # that they make in a run's
MLFLOW_BATCH, MLFLOW_SETTINGS = 900, 90  # it takes 1,000 metrics or 100 settings in one call
Values = Mapping[str, Any]


def _library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'logger={extra} needs its library: in a clone, run pip install ".[{extra}]".'
        ) from None


def _tagged(values: Values, prefix: str = "") -> dict[str, float]:
    """The numbers, under names that every library takes: loss.equations[0] becomes loss/equations_0."""
    numbers = {name: float(own) for name, own in values.items() if type(own) in (int, float) and own == own}
    return {
        prefix + re.sub(r"[^\w/-]", "_", n.replace(".", "/").rstrip("]")): own for n, own in numbers.items()
    }


class TensorBoard:
    def __init__(self) -> None:
        _library("tensorboard", "tensorboard")
        self.writer: Any = None
        self.step = 0

    def start(self, folder: Path, settings: Values) -> None:
        from torch.utils.tensorboard import SummaryWriter

        stale = self.step + 1 if self.step else None  # what a killed run logged after its checkpoint
        self.writer = SummaryWriter(str(folder / "tensorboard"), purge_step=stale)
        self.writer.add_text("settings", "".join(f"    {key}: {own}\n" for key, own in settings.items()))

    def log(self, step: int, values: Values, prefix: str = "") -> None:
        self.step = step
        for name, value in _tagged(values, prefix).items():
            self.writer.add_scalar(name, value, step)

    def flush(self) -> None:
        self.writer.flush()

    def finish(self, metrics: Values) -> None:
        self.log(self.step, metrics, "final/")
        self.writer.close()

    def state_dict(self) -> dict[str, int]:
        return {"step": self.step}

    def load_state_dict(self, state: Values) -> None:
        self.step = state["step"]


class Tracked:
    """A run in a tracker. A resumed run goes on under the same identity."""

    identity: str | None = None

    def state_dict(self) -> dict[str, str | None]:
        return {"identity": self.identity}

    def load_state_dict(self, state: Values) -> None:
        self.identity = state["identity"]


@dataclass
class MlFlow(Tracked):
    experiment: str = setting(TEXT, "bump")
    tracking_uri: str | None = setting(TEXT)

    def __post_init__(self) -> None:
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        self.mlflow, self.pending = _library("mlflow", "mlflow"), list[Any]()

    def start(self, folder: Path, settings: Values) -> None:
        uri = self.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
        # A sweep's jobs would all make the store
        with one_at_a_time(Path(".mlflow.lock") if uri is None else None):
            self.client = self.mlflow.MlflowClient(uri or f"sqlite:///{Path('mlflow.db').resolve()}")
            known = self.client.get_experiment_by_name(self.experiment)
            experiment = known.experiment_id if known else self.client.create_experiment(self.experiment)
        if self.identity and self.client.search_runs([experiment], f"attributes.run_id = '{self.identity}'"):
            self.client.update_run(self.identity, status="RUNNING")
            return
        tags = {"folder": str(folder.resolve())}
        self.identity = self.client.create_run(experiment, tags=tags, run_name=_title(settings)).info.run_id
        given = [
            self.mlflow.entities.Param(re.sub(r"[^\w.-]", "_", k), str(own)) for k, own in settings.items()
        ]
        for first in range(0, len(given), MLFLOW_SETTINGS):
            self.client.log_batch(self.identity, params=given[first : first + MLFLOW_SETTINGS])

    def log(self, step: int, values: Values, prefix: str = "") -> None:
        now, metric = int(1e3 * time.time()), self.mlflow.entities.Metric
        self.pending += [metric(name, value, now, step) for name, value in _tagged(values, prefix).items()]
        if len(self.pending) >= MLFLOW_BATCH:
            self.flush()

    def flush(self) -> None:
        while batch := self.pending[:MLFLOW_BATCH]:
            self.client.log_batch(self.identity, metrics=batch)
            del self.pending[:MLFLOW_BATCH]

    def finish(self, metrics: Values) -> None:
        self.log(metrics.get("steps", 0), metrics, "final/")
        self.flush()
        self.client.set_tag(self.identity, "verdict", metrics.get("verdict", "none"))
        self.client.set_terminated(self.identity, "FINISHED" if metrics else "FAILED")


@dataclass
class WeightsAndBiases(Tracked):
    """Offline: `wandb sync` uploads a run, if and when its owner wants to."""

    project: str = setting(TEXT, "bump")

    def __post_init__(self) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        self.wandb = _library("wandb", "wandb")

    def start(self, folder: Path, settings: Values) -> None:
        self.identity = self.identity or secrets.token_hex(6)
        quiet = self.wandb.Settings(silent=True, console="off")
        self.run = self.wandb.init(
            project=self.project,
            dir=str(folder),
            id=self.identity,
            name=_title(settings),
            config=dict(settings),
            mode="offline",
            settings=quiet,
        )

    def log(self, step: int, values: Values) -> None:
        self.run.log(_tagged(values), step=step)

    def finish(self, metrics: Values) -> None:
        self.run.summary.update(_tagged(metrics, "final/") | {"verdict": metrics.get("verdict")})
        self.run.finish(exit_code=0 if metrics else 1)


def _title(settings: Values) -> str:
    return "-".join(str(settings[key]) for key in ("problem", "model", "method", "optimizer", "seed"))
