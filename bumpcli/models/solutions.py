"""What training leaves: something that gives u and its derivatives anywhere in the domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bumpcli.arrays import Array
from bumpcli.models.base import Model, Slots
from bumpcli.models.charts import Chart, Probe
from bumpcli.problems.problem import Problem


@dataclass(frozen=True)
class Piece:
    chart: Chart
    model: Model

    def jet(self, x: Array, slots: Slots) -> Array:
        return Probe(self.chart, x, slots).jet(self.model)


class Solution(Protocol):
    @property
    def n_parameters(self) -> int: ...

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array: ...

    def pieces(self, problem: Problem) -> list[Piece]:
        """The trained models, for reading their bumps."""


@dataclass(frozen=True)
class Windows:
    """One model for each window of time; most solutions have one. Beyond the last, it holds still."""

    parts: list[Piece]
    constants: Array

    @property
    def n_parameters(self) -> int:
        return sum(part.model.n_parameters for part in self.parts)

    def pieces(self, problem: Problem) -> list[Piece]:
        return self.parts

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        if (time := problem.time) is None:
            return self.parts[0].jet(x, slots)
        ends = [part.chart.box.hi[time] for part in self.parts]
        if ends[-1] < problem.domain.hi[time]:
            x = x.copy()
            x[time] = np.minimum(x[time], ends[-1])
        which, jet = np.searchsorted(ends[:-1], x[time]), np.empty((len(slots), x.shape[1]))
        for k in np.unique(which):
            jet[:, which == k] = self.parts[k].jet(x[:, which == k], slots)
        return jet


def value_slots(problem: Problem) -> Slots:
    return tuple((u, ()) for u in range(len(problem.unknowns)))
