"""The record of an adaptive run: its best checked answer, and whether that still improves."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from bumpcli.plans.plan import USELESS
from bumpcli.problems.solutions import Solution

GAIN = 0.7  # an error that is not below this share of the best so far is no progress


@dataclass(frozen=True)
class Report:
    """All that a check finds."""

    error: float  # relative L2, of the worst unknown or vector
    strict: float  # the same, relative to its variation
    worst: float  # of that and the quantities' relative errors
    floor: float = 0.0  # the part of the error that noise in the data causes
    metrics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # reasons not to trust it, however small the error

    @property
    def singular(self) -> bool:
        return self.metrics.get("singular") in ("many", "none")


@dataclass(frozen=True)
class Answer:
    """A solution over the whole domain and the whole time, with its check."""

    solution: Solution
    report: Report
    errors: Solution | None = None  # from place to place, in the unknowns' own units


@dataclass(frozen=True)
class Progress:
    best: Answer | None = None
    milestone: float = math.inf  # the error at the last gain
    idle: int = 0  # checks since then

    def kept(self, answer: Answer) -> Progress:
        """With the better of the two. No earlier answer stands once the problem is found to be singular."""
        found = answer.report
        if self.best is None or found.singular or found.worst <= self.best.report.worst:
            return replace(self, best=answer)
        return self

    def counted(self, error: float) -> Progress:
        """After a check that the loop has asked for. While the error is useless, its size says nothing."""
        if min(error, USELESS / 2) < GAIN * self.milestone:
            return replace(self, milestone=error, idle=0)
        return replace(self, idle=self.idle + 1)

    def reason_to_stop(self, goal: float, most_idle: float) -> str | None:
        if self.best and self.best.report.singular:
            return "singular"
        if self.best and self.best.report.worst <= goal:
            return "tolerance"
        return "stagnation" if self.idle >= most_idle else None
