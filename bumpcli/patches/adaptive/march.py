"""One pass through the time: its slabs, and what their checks have found."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates.enrichment import MODEST, Checked, Estimate
from bumpcli.patches.estimates.quantities import Reader
from bumpcli.patches.estimates.report import report
from bumpcli.patches.forms import Diagnosis, Solved
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.plans.progress import Report
from bumpcli.problems.audit import not_unique
from bumpcli.problems.problem import Problem

NEWTON_SHARE = 0.1  # of the local goal
# A short slab may change less than a looser goal, and both solves would then stand still
LOOSEST_NEWTON = 1e-4
# A kink turns the ripples of both solutions into a source. That error lasts when the ripples have gone,
# and with them the distance between the two. At a point it may be so many times the field's error.
RECTIFIED = 4.0
USUAL_SATURATION = 0.2  # for the slabs of an earlier release, which did not keep theirs


@dataclass
class March:
    local_goal: float  # for each patch
    largest: Array  # each unknown's size, so far
    slabs: list[Patches] = field(default_factory=list)
    richer_slabs: list[Patches] = field(default_factory=list)  # the check's; only quantities need all of them
    estimate: Estimate | None = None
    worst: float = 0.0  # the largest local error that was accepted
    tolerated: float = 0.0  # a residual that shorter slabs did not cure
    singular: bool = False  # whether the first slab's solution is one of many
    trouble: str | None = None  # why the last slab failed, or what does not hold in it
    local: list[Array] = field(default_factory=list)  # for each slab, the errors in its patches
    amplifications: list[float] = field(default_factory=list)  # for each slab, of the check's distance
    saturations: list[Array] = field(default_factory=list)  # for each slab, what the check leaves
    corner: float = 0.0  # the share of a singular corner's error that the check leaves
    corner_age: int = 0  # the slabs that there were when that was measured

    @property
    def newton_goal(self) -> float:
        return min(NEWTON_SHARE * self.local_goal, LOOSEST_NEWTON)

    def add(self, solved: Solved, checked: Checked, error: float) -> None:
        patches = solved.state.patches
        self.slabs.append(patches)
        self.local.append(checked.local)
        self.amplifications.append(checked.slowest)
        self.saturations.append(checked.saturations)
        if not solved.layout.problem.quantities:
            self.richer_slabs.clear()
        self.richer_slabs.append(checked.richer.state.patches)
        self.estimate = self.estimate.plus(checked.estimate) if self.estimate else checked.estimate
        self.worst = max(self.worst, error)
        self.largest = np.maximum(self.largest, solved.layout.sizes(patches.coefficients))

    @property
    def solution(self) -> Slabs:
        return Slabs(self.slabs, np.zeros(0))

    @property
    def errors(self) -> Slabs | None:
        known = len(self.local) == len(self.slabs)
        return Slabs.level([slab.tree for slab in self.slabs], self.local) if known else None

    def report(self, problem: Problem, goal: float) -> Report:
        assert self.estimate is not None
        solutions = [self.solution, Slabs(self.richer_slabs, np.zeros(0))]
        reader = Reader(Equations(problem), self.slabs, solutions, self.estimate.sizes, goal)
        reader.saturations = USUAL_SATURATION
        if len(self.saturations) == len(self.slabs):
            reader.amplification = np.repeat(np.maximum.accumulate(self.amplifications), reader.leaves)
            # A smooth slab has the rough ones' errors
            inherited = np.minimum(1 - 1 / reader.amplification, MODEST)
            reader.saturations = np.maximum(np.concatenate(self.saturations), inherited)
        if reader.equations.kinked:
            reader.shared = RECTIFIED * self.estimate.strict(problem)
        diagnosis = Diagnosis(doubts=[self.trouble] if self.trouble else [])
        if self.singular:
            diagnosis = Diagnosis("many", doubts=[not_unique(problem)])
        return report(problem, reader, self.estimate, diagnosis)[0]
