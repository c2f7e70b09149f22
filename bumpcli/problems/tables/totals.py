"""Rows that sum up the rows above them, and are not data."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bumpcli.arrays import Array

SUM = re.compile(r"\W*((grand |sub-?)?totals?|sum|summe|gesamt|somme|totale|suma|σ)\b", re.I)
LABEL = re.compile(rf"{SUM.pattern}|\W*(mean|average|avg|mittelwert|moyenne|min(imum)?|max(imum)?)\b", re.I)
ROUNDING = 5e-3  # relative: a total may be shown with three digits


@dataclass
class Tally:
    """What a column's rows so far come to."""

    count: int = 0
    total: float = 0.0
    least: float = np.inf
    most: float = -np.inf

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        self.count, self.total = self.count + len(values), self.total + values.sum()
        self.least, self.most = values.min(initial=self.least), values.max(initial=self.most)

    def results(self) -> Array:
        return np.array([self.total, self.total / max(1, self.count), self.least, self.most])


@dataclass
class Tallies:
    """Of all rows, and of those since the last subtotal."""

    whole: dict[str, Tally] = field(default_factory=dict)
    part: dict[str, Tally] = field(default_factory=dict)

    def add(self, columns: Mapping[str, Array]) -> None:
        for tallies in (self.whole, self.part):
            for name, values in columns.items():
                tallies.setdefault(name, Tally()).add(values)

    def summed_up_by(self, row: Mapping[str, float]) -> bool:
        """Whether it is the sum, mean, least or greatest in every column."""
        values = np.array([*row.values()])[:, None]
        for tallies in (self.whole, self.part):
            if max((tally.count for tally in tallies.values()), default=0) < 2:
                continue
            results = np.array([tallies[name].results() for name in row])
            if np.isclose(values, results, ROUNDING, 0).all(axis=0).any():
                return True
        return False
