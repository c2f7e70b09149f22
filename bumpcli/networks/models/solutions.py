"""A model in its chart, and a solution that is made of those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import in_windows


@dataclass(frozen=True)
class Piece:
    chart: Chart
    model: Model

    def jet(self, x: Array, slots: Slots) -> Array:
        return Probe(self.chart, x, slots).jet(self.model)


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
        ends = np.array([part.chart.box.hi for part in self.parts])
        return in_windows(problem, [part.jet for part in self.parts], ends, x, slots)
