"""`reference: patches`: a close solve on Legendre patches, made once and kept. It is used only to score."""

from __future__ import annotations

import hashlib
import json
import os
import sys
import zlib
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.linalg import LinAlgError

from bumpcli.arrays import Array
from bumpcli.components import Component
from bumpcli.errors import Diverged, InputError, RunError
from bumpcli.patches.adaptive.choice import adaptive_plan
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem, Values
from bumpcli.problems.solutions import Solution, value_slots
from bumpcli.problems.window import as_written
from bumpcli.runs.config import Job
from bumpcli.runs.files import replacing
from bumpcli.settings import GrowSettings, Settings, TrainerSettings
from bumpcli.system.clock import work_clock
from bumpcli.system.locks import one_at_a_time

KEPT = "reference.npz"  # the copy in a run folder
TOLERANCE = 1e-7  # that the solve aims at
LOOSEST = 1e-4  # a solve whose estimated error is larger is no reference
SECONDS = 180.0
GRID = {1: 2_001, 2: 200, 3: 36, 4: 14, 5: 8}  # points per axis
RECIPE = 1  # raise it when what was cached before should be solved again
IRRELEVANT = "file", "solver", "reference", "exact"  # the problem's entries that do not change its solution


@dataclass(frozen=True)
class Reference:
    values: Values
    error: float  # its own relative L2 error, as estimated

    def save(self, path: Path) -> None:
        fields = np.array(list(self.values.fields.values()))
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, x=self.values.x, fields=fields, error=self.error)

    @staticmethod
    def load(path: Path) -> Reference | None:
        """None if the file is missing or damaged."""
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                values = Values(arrays["x"], dict(enumerate(arrays["fields"])))
                return Reference(values, float(arrays["error"]))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
            return None


def reference_of(job: Job, folder: Path | None = None) -> Reference:
    """The run folder's own copy, or else the cache's, or else a new solve."""
    if folder and (kept := Reference.load(folder / KEPT)):
        return kept
    path = cache_folder() / f"{fingerprint(job)}.npz"
    with ExitStack() as stack:
        with suppress(OSError):  # where nothing can be written, each run solves for itself
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(one_at_a_time(path.with_suffix(".lock")))
        if cached := Reference.load(path):
            return cached
        print("Solving for the reference on patches. Later runs will reuse it.", file=sys.stderr, flush=True)
        reference = solve(job.task.problem)
        with suppress(RunError):
            reference.save(path)
        return reference


def cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "bump", "references")


def fingerprint(job: Job) -> str:
    """Of all that the solution depends on: the problem's entries, its tables and its meshes."""
    problem = job.task.problem
    entries = {key: value for key, value in job.config["problem"].items() if key not in IRRELEVANT}
    recipe = RECIPE, TOLERANCE, GRID[problem.dim]
    digest = hashlib.sha256(json.dumps([recipe, entries], default=str).encode())
    columns = [column for table in problem.copies.values() for column in table.values()]
    if problem.data:
        digest.update(repr(list(problem.data.fields)).encode())
        columns += [problem.data.x, *problem.data.fields.values()]
    for column in columns:
        digest.update(column.tobytes())
    for mesh in problem.meshes.values():
        digest.update(mesh.read_bytes())
    return digest.hexdigest()[:32]


def solve(problem: Problem) -> Reference:
    """Raises RunError if the solve is in doubt, or not close enough to score anything."""
    try:
        solution, error, doubts = _on_patches(problem)
    except (Diverged, InputError, ArithmeticError, LinAlgError, MemoryError) as failure:
        raise RunError(f"the reference solve on patches failed: {failure or 'out of memory'}") from None
    if doubts:
        raise RunError(f"the reference solve on patches is in doubt: {doubts[0]}")
    if not error <= LOOSEST:
        raise RunError(
            f"the reference solve on patches has an estimated error of {error:.1e}, and a reference needs "
            f"{LOOSEST:.0e}. Give `reference` a table instead."
        )
    written = as_written(problem, solution.jet)
    x = _points(written)
    values = solution.jet(written, x, value_slots(written))
    named = values[: len(problem.symbols.named)]
    return Reference(Values(x, dict(enumerate(named))), error)


def _on_patches(problem: Problem) -> tuple[Solution, float, list[str]]:
    """The solution, its estimated error, and any doubts about it."""
    settings = Settings(
        Component("model", {"name": "legendre"}),
        Component("optimizer", {"name": "gauss_newton"}),
        grow=GrowSettings(enabled=True),
        trainer=TrainerSettings(max_seconds=SECONDS, tolerance=TOLERANCE),
    )
    plan = adaptive_plan(Task(problem, settings))
    started = work_clock()
    while plan.advance() is None:
        plan.allow(work_clock() - started)
    found = plan.assess()
    return plan.solution(), found.error, list(found.doubts)


def _points(problem: Problem) -> Array:
    """A grid (dim, points) in the region. In space it has the cells' centres, because a solution may be
    infinite at a corner, as a cavity's pressure is."""
    count = GRID[problem.dim]
    centres = (np.arange(count) + 0.5) / count
    ends_included = np.linspace(0, 1, count)
    lines = [centres if axis in problem.space else ends_included for axis in range(problem.dim)]
    unit = np.reshape(np.meshgrid(*lines, indexing="ij"), (problem.dim, -1))
    x = problem.domain.at(unit)
    return x[:, problem.region.touches(x)]
