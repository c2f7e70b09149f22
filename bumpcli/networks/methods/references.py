"""Solutions for given input functions, by Legendre patches: an operator's data, and its yardstick."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from bumpcli.arrays import Array
from bumpcli.errors import Diverged
from bumpcli.networks.methods.verification import AHEAD, independent_solve
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution, value_slots
from bumpcli.system.clock import work_clock
from bumpcli.system.forks import forked, workers

BATCH_SECONDS = 2.0  # between chances to save or to stop: long beside the cost of a fork
SECONDS = 120.0  # for a comparison


class Reference(NamedTuple):
    values: Array  # (unknowns, points); NaN if the solve failed, or may be one of many
    error: float


class Compared(NamedTuple):
    readings: Array  # those that were solved
    wanted: Array  # (functions, unknowns, points)
    got: Array
    own: float  # the references' error
    failed: int

    @property
    def errors(self) -> Array:
        """Relative L2, of each unknown. One that is zero throughout is measured by the others."""
        errors, norms = (np.sqrt(np.sum(v**2, axis=(0, 2))) for v in (self.got - self.wanted, self.wanted))
        with np.errstate(all="ignore"):
            return errors / np.where(norms > 0, norms, norms.max())


@dataclass
class References:
    problem: Problem
    x: Array
    tolerance: float
    seconds: float = math.inf  # that the last batch took for each solve

    def one(self, readings: Array) -> Reference:
        problem = self.problem.given(readings)
        slots = value_slots(problem)
        with suppress(Diverged, ArithmeticError, LinAlgError, MemoryError):
            plan = independent_solve(problem, self.tolerance)
            if not (found := plan.assess()).doubts and found.error <= AHEAD * self.tolerance:
                return Reference(plan.solution().jet(problem, self.x, slots), found.error)
        return Reference(np.full((len(slots), self.x.shape[1]), np.nan), math.nan)

    def batch(self, readings: Sequence[Array] | Array) -> list[Reference]:
        """For as many of the first as take a moment. The very first goes alone, and compiles for all."""
        rounds = max(1, int(BATCH_SECONDS / self.seconds))
        started, count = work_clock(), 1 if math.isinf(self.seconds) else rounds * workers()
        found = forked(self.one, list(readings[:count]))
        self.seconds = (work_clock() - started) / math.ceil(len(found) / workers())
        return found

    def compare(self, solution: Solution, readings: Array) -> Compared:
        """On all of the inputs, or as many of the first as there is time for."""
        deadline, found = work_clock() + SECONDS, self.batch(readings)
        while len(found) < len(readings) and work_clock() < deadline:
            found += self.batch(readings[len(found) :])
        good = [k for k, reference in enumerate(found) if not math.isnan(reference.error)]
        wanted = np.array([reference.values for reference in found])[good]
        slots = value_slots(self.problem)
        got = solution.jet(self.problem.given(readings[: len(found)]), self.x, slots).swapaxes(0, 1)[good]
        own = math.hypot(*(found[k].error for k in good)) / math.sqrt(len(good) or 1)
        return Compared(readings[good], wanted, got, own, len(found) - len(good))
