"""The Python interface: `solve`, `load`, and the Solution that both give."""

from __future__ import annotations

import json
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bumpcli.errors import InputError, RunError
from bumpcli.jobs import pipeline
from bumpcli.jobs.compose import compose, prepared, register
from bumpcli.problems.documents import parse_document
from bumpcli.problems.tables.table import BLOCK_ROWS
from bumpcli.runs.config import Job
from bumpcli.runs.evaluation import Evaluator
from bumpcli.runs.folder import METRICS, RunFolder

Values = NDArray[Any]  # float64, or complex128 for a complex unknown


class Solution:
    """Call it with the coordinates, in order or by name; they broadcast against each other."""

    def __init__(self, folder: Path, evaluator: Evaluator) -> None:
        self._folder, self._evaluator = folder, evaluator

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def metrics(self) -> dict[str, Any]:
        """The run's metrics.json; empty if the run has not got that far."""
        return RunFolder(self._folder).metrics() if (self._folder / METRICS).exists() else {}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._evaluator.problem.coordinates

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self._evaluator.problem.symbols.names

    def __call__(self, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """The unknown; for a system, all of them along a first axis."""
        fields = [self.field(name, *coordinates, **named) for name in self.unknowns]
        return fields[0] if len(fields) == 1 else np.stack(fields)

    def field(self, name: str, /, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """One unknown or one derivative, such as "u" or "u_xx"."""
        blocks, shape = self._points(coordinates, named)
        columns = self._evaluator.columns(name)
        parts = np.hstack([list(self._evaluator.values(x, columns).values()) for x in blocks])
        return (parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]).reshape(shape)

    def mode(self, number: int) -> Solution:
        """One mode of an eigenvalue problem, counted from 1."""
        return Solution(self._folder, self._evaluator.mode(number))

    def residuals(self, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """left - right, with the equations along a first axis."""
        blocks, shape = self._points(coordinates, named)
        rows = np.hstack([list(self._evaluator.residuals(x).values()) for x in blocks])
        return rows.reshape(len(rows), *shape)

    def given(self, x: ArrayLike, values: ArrayLike) -> Solution:
        """An operator's answer for the input function that has these values at x."""
        return Solution(self._folder, self._evaluator.given(np.asarray(x, float), np.asarray(values, float)))

    def _points(
        self, ordered: tuple[ArrayLike, ...], named: dict[str, ArrayLike]
    ) -> tuple[list[Values], tuple[int, ...]]:
        rest = self.coordinates[len(ordered) :]
        if len(ordered) > len(self.coordinates) or set(named) != set(rest):
            raise InputError(f"give each of {', '.join(self.coordinates)} once, in order or by name.")
        x = np.array(np.broadcast_arrays(*ordered, *(named[name] for name in rest)), float)
        return np.array_split(x.reshape(len(x), -1), 1 + x[0].size // BLOCK_ROWS, axis=1), x.shape[1:]

    def __repr__(self) -> str:
        return f"<Solution {', '.join(self.unknowns)}({', '.join(self.coordinates)}) in {self._folder}>"


def load(run: str | os.PathLike[str]) -> Solution:
    """Open a run folder. Nothing in it is executed."""
    return Solution(Path(run), Evaluator.of(RunFolder(Path(run))))


def solve(
    problem: str | os.PathLike[str] | Mapping[str, Any],
    *,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """Train on a built-in problem, a problem file, or a mapping of the same form.

    Options are the command line's overrides. A mapping stands for dotted keys: trainer={"steps": 50}.
    """
    if isinstance(problem, Mapping):
        document = parse_document(json.dumps(problem, default=_plain, ensure_ascii=False))
        chosen = f"problem={register(document, Path('problem.yaml'))}"
    else:
        chosen = prepared(f"problem={os.fspath(problem)}", [])
    constants = {"problem": {"constants": options.pop("constants")}} if "constants" in options else {}
    job = Job.of(compose([chosen, *(prepared(o, []) for o in _overrides(options | constants))]))
    path = Path(folder or f"outputs/{time.strftime('%Y-%m-%d/%H-%M-%S')}-{secrets.token_hex(3)}")
    if pipeline.train(job, path, quiet=not progress)["stop_reason"] == "diverged":
        raise RunError(f"training diverged. The last good weights are in {path}.")
    return load(path)


def _plain(value: Any) -> Any:
    return (
        value.tolist()
        if isinstance(value, np.generic | np.ndarray)
        else repr(value)
        if isinstance(value, complex)
        else os.fspath(value)
    )


def _overrides(options: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in options.items():
        if not isinstance(value, Mapping):
            yield f"{prefix}{key}={json.dumps(value, default=_plain)}"
            continue
        if "name" in value and not prefix:
            yield f"{key}={value['name']}"
        yield from _overrides({k: v for k, v in value.items() if k != "name" or prefix}, f"{prefix}{key}.")
