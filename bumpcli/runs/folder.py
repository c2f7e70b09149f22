"""The run folder: self-contained, movable, and safe to interrupt at any moment."""

from __future__ import annotations

import copy
import filecmp
import json
import math
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bumpcli import limits
from bumpcli.errors import InputError, RunError, located
from bumpcli.geometry.parts import read_part
from bumpcli.problems.problem import Problem
from bumpcli.problems.reader import mesh_name, read_problem
from bumpcli.problems.solutions import Solution
from bumpcli.runs.config import Config, Job, given_settings
from bumpcli.runs.files import replacing, write_csv, write_text
from bumpcli.runs.formats import archive, version1, version2
from bumpcli.runs.formats.schema import VERSION
from bumpcli.runs.reference import KEPT
from bumpcli.system.locks import lock
from bumpcli.system.text import head
from bumpcli.training import loggers
from bumpcli.training.trainer import Trainer

CONFIG, CHECKPOINT, WEIGHTS = "config.yaml", "checkpoint.safetensors", "weights.safetensors"
METRICS, FAILURE, FORMULA = "metrics.json", "failure.json", "formula.txt"
DATASET = "tables/dataset.npz"
TABLES = {"data": "data.csv", "reference": "reference.csv"}
RESULTS = (METRICS, "metrics.csv", FAILURE)
FIGURES = (
    "solution.png",
    "slices.png",
    "loss.png",
    "bumps.png",
    "patches.png",
    "modes.png",
    "streamlines.png",
    "report.html",
    "error_over_time.png",
)
PDF_FIGURES = tuple(name.replace(".png", ".pdf") for name in FIGURES if name.endswith(".png"))


@dataclass(frozen=True)
class RunFolder:
    path: Path
    trusted: bool = False  # whether the classes that it names may be imported
    objects: Mapping[str, Any] | None = None  # from Python, for the components that it cannot name

    @property
    def exists(self) -> bool:
        return any((self.path / name).exists() for name in (CONFIG, CHECKPOINT, WEIGHTS, METRICS))

    @property
    def finished(self) -> bool:
        return (self.path / METRICS).exists() and self.metrics().get("stop_reason") != "interrupted"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One writer at a time. The lock dies with its process."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            file = (self.path / ".lock").open("a")
        except OSError as error:
            raise RunError(f"could not write to {self.path}: {error.strerror}.") from None
        with file:
            try:
                lock(file.fileno())
            except (BlockingIOError, PermissionError):
                raise InputError(f"{self.path} is in use by another run.") from None
            except OSError:
                warnings.warn(f"{self.path} cannot be locked, so keep other runs out of it.", stacklevel=1)
            yield

    def remove(self, *names: str) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def create(self, job: Job) -> None:
        self.remove(*RESULTS, CHECKPOINT, WEIGHTS, KEPT, "history.csv", "bumps.csv", "patches.csv", FORMULA)
        self.remove(*FIGURES, *PDF_FIGURES)
        for name, columns in _tables(job).items():
            write_csv(self.path / "tables" / name, [columns])
        for name, source in job.task.problem.meshes.items():
            with replacing(self.path / "tables" / name) as temporary:
                shutil.copyfile(source, temporary)
            if any(own.part.path.resolve() == source.resolve() for own in job.task.problem.parts):
                with replacing((self.path / "tables" / name).with_suffix(".npz")) as temporary:
                    read_part(source, saved=False).write(temporary)
        if dataset := job.task.problem.dataset:
            with replacing(self.path / DATASET) as temporary, temporary.open("wb") as file:
                np.savez(file, **dataset.arrays)  # type: ignore[arg-type]
        for name in loggers.FOLDERS:
            shutil.rmtree(self.path / name, ignore_errors=True)
        self.write_config(job)

    def write_config(self, job: Job) -> None:
        text = yaml.safe_dump(_portable(job), sort_keys=False, allow_unicode=True)
        write_text(self.path / CONFIG, text)

    def holds(self, job: Job) -> bool:
        """Whether this is a run of the same job: the same settings, problem and tables."""
        if not _same_job(self.config(), _portable(job)):
            return False
        saved = replace(
            self, trusted=True, objects=job.task.settings.model.code.objects
        ).job()  # the same classes
        if dataset := job.task.problem.dataset:
            assert saved.task.problem.dataset is not None
            kept = saved.task.problem.dataset.arrays
            if not all(
                np.array_equal(own, kept[name], equal_nan=True) for name, own in dataset.arrays.items()
            ):
                return False
        return repr(_tables(saved)) == repr(_tables(job)) and all(
            filecmp.cmp(source, self.path / "tables" / name, shallow=False)
            for name, source in job.task.problem.meshes.items()
        )

    def is_copy_of(self, other: RunFolder) -> bool:
        files = [file.relative_to(other.path) for file in other.path.glob("tables/*")]
        alike = filecmp.cmpfiles(self.path, other.path, list(map(str, files)), shallow=False)[0]
        return _same_job(self.config(), other.config()) and len(alike) == len(files)

    def config(self) -> Config:
        if not (self.path / CONFIG).is_file():
            raise InputError(f"{self.path} is not a run folder: it has no {CONFIG}.")
        config = self._read(CONFIG, yaml.safe_load)
        return version2.upgraded_config(
            version1.upgraded_config(config) if config["format_version"] == 1 else config
        )

    def metrics(self) -> dict[str, Any]:
        return self._read(METRICS, json.loads)

    def _read(self, name: str, parse: Any) -> dict[str, Any]:
        with located(str(self.path / name)):
            head(self.path / name, 4 * limits.PROBLEM_BYTES)
            try:
                content = parse((self.path / name).read_text("utf-8"))
                newer = content["format_version"] > VERSION
            except (yaml.YAMLError, ValueError, LookupError, TypeError, RecursionError):
                raise InputError("the file is damaged and cannot be read.") from None
            if newer:
                raise InputError(
                    f"it has format version {content['format_version']}, and this bump reads up to "
                    f"{VERSION}. Upgrade bump to open it."
                )
        return content

    def job(self, **changes: Any) -> Job:
        config = self.config() | changes
        if (self.path / METRICS).exists():
            self.metrics()
        try:
            return Job.of(config, tables=self.path, trusted=self.trusted, objects=self.objects)
        except (LookupError, TypeError, AttributeError):
            raise InputError(f"{self.path / CONFIG} is damaged and cannot be read.") from None

    def problem(self) -> Problem:
        """It needs none of the run's classes."""
        document = dict(self.config()["problem"])
        name = document.pop("file")
        return read_problem(document, name, self.path, saved=True)[0]

    def save(self, trainer: Trainer) -> None:
        archive.save(self.path / CHECKPOINT, trainer)
        archive.save(self.path / WEIGHTS, trainer.plan.solution())

    def trainer(self, job: Job) -> Trainer | None:
        if not (self.path / CHECKPOINT).exists():
            return None
        trainer = archive.load(self.path / CHECKPOINT, job.task)
        return version1.on_patches(trainer) if job.task.settings.grow.enabled else trainer

    def solution(self, job: Job) -> Solution:
        if not (self.path / WEIGHTS).exists():
            raise InputError(f"{self.path} has no {WEIGHTS} yet. Finish the run with `bump resume`.")
        return archive.load(self.path / WEIGHTS, job.task)

    def write_metrics(self, metrics: dict[str, Any]) -> None:
        """metrics.json comes last of all files: it marks the run as finished."""
        metrics = as_saved(metrics)
        write_csv(self.path / "metrics.csv", [{key: [value] for key, value in flattened(metrics).items()}])
        write_text(self.path / METRICS, json.dumps(metrics, indent=2, ensure_ascii=False) + "\n")


def _same_job(ours: Config, theirs: Config) -> bool:
    for config in (ours, theirs):  # the entries that apply are among the settings already
        config.get("problem", {}).pop("solver", None)
        (config.get("problem", {}).get("eigenvalue") or {}).pop("complex", None)  # a run may add it
    return ours.get("problem") == theirs["problem"] and given_settings(ours) == given_settings(theirs)


def flattened(metrics: dict[str, Any]) -> dict[str, Any]:
    """One column for each entry of a mapping, such as fitted.k; a list becomes one text."""
    flat = {
        key: "; ".join(map(str, v)) if isinstance(v, list) else v
        for key, v in metrics.items()
        if not isinstance(v, dict)
    }
    return flat | {
        f"{key}.{name}": v
        for key, entries in metrics.items()
        if isinstance(entries, dict)
        for name, v in entries.items()
    }


def _tables(job: Job) -> dict[str, dict[str, list[float]]]:
    problem, found = job.task.problem, {}
    for name, table in zip(TABLES.values(), (problem.data, job.truth.table), strict=True):
        if table is not None:
            found[name] = dict(zip(problem.coordinates, table.x.tolist(), strict=True))
            found[name] |= {problem.unknowns[u]: values.tolist() for u, values in table.fields.items()}
    return found | {
        name: {k: v.tolist() for k, v in columns.items()} for name, columns in problem.copies.items()
    }


def _portable(job: Job) -> Config:
    config: Config = {"format_version": None} | copy.deepcopy(job.config) | {"format_version": VERSION}
    config.pop("overwrite", None)
    problem = config["problem"]
    problem["file"] = Path(problem["file"]).name
    if problem.get("data"):
        problem["data"] = f"tables/{TABLES['data']}"
    if problem.get("reference") and not job.truth.on_patches:
        problem["reference"] = f"tables/{TABLES['reference']}"
    if problem.get("dataset"):
        problem["dataset"]["file"] = DATASET
    for index, (name, entry) in enumerate((problem.get("tables") or {}).items()):
        kept = {
            key: entry[key] for key in ("interpolation", "error") if isinstance(entry, dict) and key in entry
        }
        problem["tables"][name] = {"file": f"tables/table_{index}.csv", **kept}
    for index, entry in enumerate((problem.get("shapes") or {}).values()):
        if isinstance(entry.get("polygon"), str):
            entry["polygon"] = f"tables/outline_{index}.csv"
        for key in {"mesh", "cad"} & set(entry):
            entry[key] = f"tables/{mesh_name(job.config['problem'], index)}"
    return config


def as_saved(metrics: dict[str, Any]) -> dict[str, Any]:
    return _finite({"format_version": VERSION} | metrics)


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
