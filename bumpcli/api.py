"""The Python interface: `solve`, `load`, and the Solution that both give."""

from __future__ import annotations

import copy
import math
import os
import secrets
import shutil
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bumpcli import limits
from bumpcli.errors import InputError, RunError, unknown
from bumpcli.jobs import pipeline
from bumpcli.jobs.compose import prepared
from bumpcli.jobs.mapping import job_for
from bumpcli.jobs.options import overrides_of, split_objects
from bumpcli.networks.methods.deeponet.network import Operator
from bumpcli.networks.models.solutions import Windows
from bumpcli.problems.problem import Problem, Truth
from bumpcli.problems.tables.given import real_numbers
from bumpcli.problems.tables.table import BLOCK_ROWS
from bumpcli.reports.notebook import as_html
from bumpcli.runs.evaluation import Evaluator
from bumpcli.runs.folder import METRICS, RunFolder
from bumpcli.runs.surface import as_drawn

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure
    from torch import nn

GRID = 201, 101, 41, 15  # points per axis, by the number of coordinates
Values = NDArray[Any]  # float64, or complex128 for a complex unknown


class Solution:
    """Call it with the coordinates, in order or by name; they broadcast against each other."""

    def __init__(
        self, folder: Path | None, evaluator: Evaluator, outcome: pipeline.Outcome | None = None
    ) -> None:
        self._folder, self._evaluator, self._outcome = folder, evaluator, outcome

    @property
    def folder(self) -> Path | None:
        """None if it has not been saved."""
        return self._folder

    @property
    def metrics(self) -> dict[str, Any]:
        """The run's metrics.json; empty if the run has not got that far."""
        if self._folder is None:
            return copy.deepcopy(self._outcome.metrics) if self._outcome else {}
        return RunFolder(self._folder).metrics() if (self._folder / METRICS).exists() else {}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self._evaluator.problem.coordinates

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self._evaluator.problem.symbols.names

    def __call__(self, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """The unknown; for a system, all of them along a first axis."""
        x, shape = self._points(coordinates, named)
        fields = [self._field(name, x).reshape(shape) for name in self.unknowns]
        return fields[0] if len(fields) == 1 else np.stack(fields)

    def field(self, name: str, /, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """An unknown, a derivative, a defined name, or any expression of them: "u_xx", "mises(sigma)".
        The components of a vector or a tensor come along the first axes."""
        if not isinstance(name, str):
            raise InputError(f"name the field first, as in field({self.unknowns[0]!r}, ...).")
        x, shape = self._points(coordinates, named)
        return self._field(name, x).reshape((*self._evaluator.shape(name), *shape))

    def mode(self, number: int) -> Solution:
        """One mode of an eigenvalue problem, counted from 1."""
        if not isinstance(number, int | np.integer):
            raise InputError(f"a mode has a whole number, not {number!r:.40}.")
        return Solution(self._folder, self._evaluator.mode(number), self._outcome)

    def residuals(self, *coordinates: ArrayLike, **named: ArrayLike) -> Values:
        """left - right, with the equations along a first axis."""
        x, shape = self._points(coordinates, named)
        rows = np.concatenate([list(self._evaluator.residuals(block).values()) for block in _blocks(x)], -1)
        return rows.reshape(len(rows), *shape)

    def given(self, x: ArrayLike, values: ArrayLike) -> Solution:
        """An operator's answer for the input function that has these values at x. For a function of two
        coordinates, x is a pair of arrays, and the values lie on their grid. A further, first axis of the
        values runs over a batch of functions, and so does that of every field."""
        pair = isinstance(x, tuple | list) and any(np.ndim(line) for line in x[:1])
        lines = [real_numbers(line, "x") for line in (x if pair else [x])]  # type: ignore[union-attr]
        evaluator = self._evaluator.given(lines, real_numbers(values, "the values"))
        return Solution(self._folder, evaluator, self._outcome)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the run folder, or copy it if there is one. Another run that is there is never replaced."""
        path = _path(folder, "folder")
        if self._outcome:
            pipeline.keep(self._outcome, path)
        elif self._folder and not (target := RunFolder(path)).exists:
            with target.locked():
                shutil.copytree(self._folder, path, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*"))
        elif self._folder and not RunFolder(path).is_copy_of(RunFolder(self._folder)):
            raise InputError(f"{path} already holds another run. Choose another folder.")
        self._folder = path
        return path

    def plot(self) -> Figure:
        """The unknowns: curves in one coordinate, fields in two, and sections or a surface above that."""
        from bumpcli.reports.fields import View, draw_solution

        problem, figures = self._single("plot"), list["Figure"]()
        if self._evaluator.needs_input:
            raise InputError("this is an operator: give it an input function first, with given(x, values).")
        solution = self._evaluator.solution
        draw_solution(View(as_drawn(problem, solution), solution, Truth(), ""), figures)
        return figures[0]

    def to_xarray(self, grid: int | Sequence[int] | None = None, **lines: ArrayLike) -> xarray.Dataset:
        """The unknowns on a grid, with NaN outside the region. `grid` counts the points along each axis; a
        coordinate may instead be given its values by name."""
        try:
            import xarray
        except ImportError:
            raise InputError('to_xarray needs xarray: in a clone, run pip install ".[xarray]".') from None
        axes, x, inside = self._grid(grid, lines)
        shape = [len(line) for line in axes.values()]
        fields = {u: np.where(inside, self._field(u, x), np.nan).reshape(shape) for u in self.unknowns}
        known = {key: value for key in ("verdict", "error_estimate") if (value := self.metrics.get(key))}
        return xarray.Dataset({u: (list(axes), own) for u, own in fields.items()}, axes, known)

    def to_dataframe(self, grid: int | Sequence[int] | None = None, **lines: ArrayLike) -> pandas.DataFrame:
        """The same grid, with a row for each point in the region."""
        import pandas

        _, x, inside = self._grid(grid, lines)
        columns = dict(zip(self.coordinates, x := x[:, inside], strict=True))
        return pandas.DataFrame(columns | {name: self._field(name, x) for name in self.unknowns})

    def to_torch(self) -> nn.Module:
        """One network's solution, from (points, coordinates) to (points, unknowns), in the
        problem's own units."""
        from bumpcli.networks.models.exported import exported

        problem, solution = self._single("to_torch"), self._evaluator.solution
        if not isinstance(solution, Windows | Operator):
            raise InputError(
                "to_torch takes one network, of method=pinn, sapinn, fit or deeponet. A solution on "
                "patches is "
                "many: solve with grow='off', or distil it."
            )
        return exported(solution.pieces(problem), problem.time)

    def _single(self, what: str) -> Problem:
        if self._evaluator.batch:
            raise InputError(f"{what} takes one input function, not a batch: use given(x, values[k]).")
        return self._evaluator.problem

    def _grid(self, grid: Any, lines: Mapping[str, ArrayLike]) -> tuple[dict[str, Values], Values, Values]:
        problem, axes = self._single("a grid"), {}
        counts = np.asarray(GRID[min(problem.dim, len(GRID)) - 1] if grid is None else grid)
        if counts.dtype.kind not in "iu" or counts.shape not in ((), (problem.dim,)) or counts.min() < 1:
            raise InputError(f"grid is one positive count, or one for each of {', '.join(self.coordinates)}.")
        for name in set(lines) - set(self.coordinates):
            raise unknown("coordinate", name, self.coordinates)
        box = problem.domain
        for name, *span in zip(
            self.coordinates, box.lo, box.hi, np.broadcast_to(counts, problem.dim), strict=True
        ):
            limits.require(span[2], limits.GRID_POINTS, "grid points")
            axes[name] = real_numbers(lines[name], name).ravel() if name in lines else np.linspace(*span)
        limits.require_grid(
            math.prod(map(len, axes.values())), "Give some coordinates one value each, by name."
        )
        x = np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (problem.dim, -1))
        return axes, x, problem.region.touches(x)

    def _field(self, name: str, x: Values) -> Values:
        columns = self._evaluator.columns(name)
        rows = np.concatenate([list(self._evaluator.values(b, columns).values()) for b in _blocks(x)], -1)
        found: dict[str, Values] = {}
        for column, row in zip(columns, rows, strict=True):
            whole = column.removesuffix(".real").removesuffix(".imag")
            found[whole] = found[whole] + 1j * row if whole in found else row
        return np.array([*found.values()]) if self._evaluator.shape(name) else found[whole]

    def _points(
        self, ordered: tuple[ArrayLike, ...], named: dict[str, ArrayLike]
    ) -> tuple[Values, tuple[int, ...]]:
        rest, problem = self.coordinates[len(ordered) :], self._evaluator.problem
        if len(ordered) > len(self.coordinates) or set(named) != set(rest):
            raise InputError(f"give each of {', '.join(self.coordinates)} once, in order or by name.")
        arrays = list(map(real_numbers, (*ordered, *(named[name] for name in rest)), self.coordinates))
        try:
            x = np.array(np.broadcast_arrays(*arrays))
        except ValueError:
            shapes = " and ".join(str(own.shape) for own in arrays)
            raise InputError(f"the shapes {shapes} do not broadcast; for a grid, use x[:, None].") from None
        x, shape = x.reshape(len(x), -1), x.shape[1:]
        if (outside := np.hstack([~problem.region.touches(block) for block in _blocks(x)])).any():
            first = ", ".join(
                f"{n} = {v:g}" for n, v in zip(self.coordinates, x[:, outside.argmax()], strict=True)
            )
            warnings.warn(
                f"{outside.sum():,} of {len(outside):,} points, such as {first}, lie outside the region; "
                "their values mean nothing.",
                stacklevel=3,
            )
        return x, (*self._evaluator.batch, *shape)

    def __repr__(self) -> str:
        where = f" in {self._folder}" if self._folder else ", not saved"
        return f"<Solution {', '.join(self.unknowns)}({', '.join(self.coordinates)}){where}>"

    def _repr_html_(self) -> str:
        return as_html(repr(self).removeprefix("<Solution ")[:-1], self.metrics)


def load(
    run: str | os.PathLike[str], *, trust_code: bool = False, model: nn.Module | None = None
) -> Solution:
    """Open a run folder. Nothing that it names is imported, unless `trust_code` allows it.

    `model` stands in for a module that the run was given as an object. The saved weights replace its own.
    """
    folder = RunFolder(_path(run, "run"), trust_code, None if model is None else {"model": model})
    return Solution(folder.path, Evaluator.of(folder))


def solve(
    problem: str | os.PathLike[str] | Mapping[str, Any],
    *,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = False,
    save: bool = True,
    config_dir: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Solution:
    """Train on a built-in problem, a problem file, or a mapping of the same form.

    Options are the command line's overrides. A mapping stands for dotted keys: trainer={"steps": 50}.
    A model, a sampler, a weighting, a logger or a callback may also be the object itself.
    """
    if not save and folder:
        raise InputError(
            "save=False writes nothing, so it takes no folder. Call save(folder) on the solution."
        )
    folders = [] if config_dir is None else [_path(config_dir, "config_dir")]
    for missing in (own for own in folders if not own.is_dir()):
        raise InputError(f"config_dir: there is no folder {missing}.")
    constants = {"problem": {"constants": options.pop("constants")}} if "constants" in options else {}
    options, objects = split_objects(options)
    job, given = job_for(
        problem, [prepared(o, folders) for o in overrides_of(options | constants)], folders, objects
    )
    if not save:
        outcome = pipeline.in_memory(job, not progress, given)
        if outcome.metrics["stop_reason"] == "diverged":
            raise RunError("training diverged.")
        return Solution(
            None, Evaluator.of_solution(outcome.job.task.problem, outcome.trainer.plan.solution()), outcome
        )
    path = _path(folder or f"outputs/{time.strftime('%Y-%m-%d/%H-%M-%S')}-{secrets.token_hex(3)}", "folder")
    if pipeline.train(job, path, quiet=not progress, reuse=True)["stop_reason"] == "diverged":
        raise RunError(f"training diverged. The last good weights are in {path}.")
    return Solution(path, Evaluator.of_solution(job.task.problem, RunFolder(path).solution(job)))


def _path(value: Any, what: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {value!r:.60}.")
    return Path(value)


def _blocks(x: Values) -> list[Values]:
    return np.array_split(x, 1 + x.shape[1] // BLOCK_ROWS, axis=1)
