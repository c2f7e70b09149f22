"""Errors against the exact solution or a reference. Training never hears of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import RunError
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import lattice
from bumpcli.networks.methods.deeponet.from_data import held_out
from bumpcli.networks.methods.deeponet.network import Operator
from bumpcli.networks.methods.references import References
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.problem import Problem, Truth, Values
from bumpcli.problems.solutions import Solution, value_slots
from bumpcli.problems.window import as_written
from bumpcli.runs.config import Job
from bumpcli.runs.reference import GRID, Reference, reference_of

OPERATOR_GRID = {1: 501, 2: 101, 3: 21, 4: 10, 5: 6}  # points per axis, for each of many functions
RUNNING_POINTS = 2_000
SCATTERED_POINTS = 10_000  # where there are too many coordinates for a grid
OPERATOR_TOLERANCE, INPUT_TOLERANCE = 1e-4, 1e-7  # of the references: for many inputs, and for one


def grid(box: Box, counts: list[int], start: int = 0, stop: int | None = None) -> Array:
    """Points `start` to `stop` of a regular grid, the last axis running fastest."""
    indices = np.unravel_index(np.arange(start, stop or np.prod(counts)), counts)
    lines = (np.linspace(lo, hi, count) for lo, hi, count in zip(box.lo, box.hi, counts, strict=True))
    return np.stack([line[index] for line, index in zip(lines, indices, strict=True)])


def _grid_in(problem: Problem, counts: dict[int, int]) -> Array:
    if problem.dim not in counts:
        return problem.pilot(problem.interior, SCATTERED_POINTS)[0]
    x = grid(problem.domain, [counts[problem.dim]] * problem.dim)
    return x[:, problem.region.touches(x)]


def exact_values(problem: Problem, truth: Truth, x: Array) -> dict[int, Array]:
    return {u: Formula(formula)(problem.known(x), x.shape[1])[0] for u, formula in truth.exact.items()}


def running_score(job: Job) -> Callable[[Solution], dict[str, float]] | None:
    """The true error for the history, at few enough points to be taken on every row."""
    if not job.truth.exact or job.task.problem.input:
        return None

    @lru_cache(1)
    def sample(problem: Problem) -> tuple[Array, dict[int, Array]]:
        x = problem.domain.at(lattice(problem.dim, RUNNING_POINTS))
        x = problem.interior.gathered(x)
        x = x[:, problem.region.touches(x)]
        return x, exact_values(problem, job.truth, x)

    def score(solution: Solution) -> dict[str, float]:
        problem = as_written(job.task.problem, solution.jet)
        x, wanted = sample(problem)
        with np.errstate(all="ignore"):
            got = solution.jet(problem, x, value_slots(problem))
            return {
                "rel_l2": _relative(Comparison(problem, Values(x, wanted), dict(enumerate(got)))._pairs(), 2)
            }

    return score


@dataclass(frozen=True)
class Comparison:
    """For an operator, the values have a first axis that runs over the test functions."""

    problem: Problem  # given the first test function, for an operator
    wanted: Values
    got: dict[int, Array]
    solved: Reference | None = None  # if that is where the wanted values come from

    @staticmethod
    def of(job: Job, solution: Solution, folder: Path | None = None) -> Comparison | None:
        """`folder` is the run's, which may keep a solved reference."""
        solved = None
        problem = as_written(job.task.problem, solution.jet)
        wanted = job.truth.table
        settings = job.task.settings
        if isinstance(solution, Operator) and problem.input:
            if problem.dataset:
                x, found = problem.dataset.x, held_out(job.task, solution)
            else:
                rng, count = stream(settings.seed, "test functions"), settings.method.test_functions or 1
                references = References(
                    job.task.problem, x := _grid_in(problem, OPERATOR_GRID), OPERATOR_TOLERANCE
                )
                found = references.compare(solution, problem.input.draw(rng, count))
            if not len(found.readings):
                raise RunError("patches solved no test function.")
            named = range(len(problem.symbols.named))
            theirs, got = ({u: values[:, u] for u in named} for values in (found.wanted, found.got))
            return Comparison(problem.given(found.readings[0]), Values(x, theirs), got)
        if job.truth.exact:
            wanted = Values(x := _grid_in(problem, GRID), exact_values(problem, job.truth, x))
        elif wanted is None and problem.readings is not None and not problem.data:
            x = _grid_in(problem, OPERATOR_GRID)
            reference = References(job.task.problem, x, INPUT_TOLERANCE).one(problem.readings)
            if np.isnan(reference.error):
                raise RunError("patches did not solve it more closely.")
            wanted = Values(x, dict(enumerate(reference.values[: len(problem.symbols.named)])))
        elif job.truth.on_patches and not problem.input:
            solved = reference_of(job, folder)
            wanted = solved.values
        if wanted is None:
            return None
        values = solution.jet(problem, wanted.x, value_slots(problem))
        return Comparison(problem, wanted, {u: values[u] for u in wanted.fields}, solved)

    def _pairs(self, where: Array | bool = True) -> list[tuple[Array, Array]]:
        keep = {u: np.isfinite(values) & where for u, values in self.wanted.fields.items()}
        return [
            ((self.got[u] - w)[keep[u]], w[keep[u]]) for u, w in self.wanted.fields.items() if keep[u].any()
        ]

    def metrics(self) -> dict[str, Any]:
        """Each is that of the worst unknown."""
        pairs = self._pairs()
        found = {
            "rel_l1": _relative(pairs, 1),
            "rel_l2": _relative(pairs, 2),
            "mse": max(float(np.mean(error**2)) for error, _ in pairs),
            "max_abs": max(float(np.abs(error).max()) for error, _ in pairs),
        }
        if self.solved:
            found["reference_error"] = self.solved.error
        if (curve := self.over_time()) is not None:
            found["rel_l2_final"] = float(curve[1][-1])
        return found

    def over_time(self) -> tuple[Array, Array] | None:
        """Relative L2 at each time, where the values lie on a grid of times."""
        if (time := self.problem.time) is None or not self.problem.space:
            return None
        t = self.wanted.x[time]
        times = np.unique(t)
        if len(times) > min(400, len(t) / 5):
            return None
        return times, np.array([_relative(self._pairs(t == now), 2) for now in times])


def _relative(pairs: list[tuple[Array, Array]], power: int) -> float:
    """A field that is zero throughout has no relative error."""
    ratios = [np.linalg.norm(error, power) / np.linalg.norm(w, power) for error, w in pairs if w.any()]
    return float(np.max(ratios)) if ratios else np.nan
