"""The one adaptive loop. It gets a rough, checked answer early, improves it in rounds, and at any moment
can hand over the best so far. A subclass says what a round is."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bumpcli.plans.plan import UNCHECKED, USELESS, Assessment, Plan
from bumpcli.plans.progress import GAIN, Answer, Progress
from bumpcli.plans.task import Task
from bumpcli.problems import audit
from bumpcli.problems.solutions import Solution
from bumpcli.system import budget
from bumpcli.system.clock import work_clock

EFFORT = 80.0  # seconds, for a run that is given no limit
SUSPECT_EFFORT = 8.0  # and for one whose file has drawn a warning
FIRST_ANSWER = 0.05  # of the effort: a run that has had no check by then takes one
RESERVE = 2 / 3  # of the time that is left, for a check, until one has been timed
LONGER = 1.5  # a check is allowed so much more time for each weight than the last one took
WITH_SOLVE = 4 / 3  # the time of a solve and its check, over that of the check
FLOOR = 1e-12  # no error is pursued below this
MARGIN = 0.8  # of the tolerance, to aim at: a near miss would cost another round and its check
BELOW_NOISE = 0.03  # of the error that noise in the data causes: there is no point in going further


@dataclass
class AdaptivePlan(Plan):
    task: Task
    steps: int = 0
    record: Progress = field(default_factory=Progress)

    effort: ClassVar[float] = EFFORT
    most_idle: ClassVar[int] = 4  # checks in a row without progress: the floor has been reached
    check_rate = math.nan  # seconds for each weight, in the last check
    checked_weights = 0  # and how many it had

    def round(self) -> str | None:
        """Gives the reason to stop, if there is one. It may set fields, but must not change their values."""
        raise NotImplementedError

    @property
    def unchecked(self) -> int:
        """The weights of a solution that may beat the best answer, and has had no check; or 0."""
        return 0

    def catch_up(self) -> None:
        """Check that solution. This must not change what the next rounds do."""
        raise NotImplementedError

    def shrink(self) -> bool:
        """After a round that did not fit in memory. Gives whether a smaller one is worth trying."""
        return False

    def latest(self) -> Solution:
        """The best that there is, while none has been checked."""
        raise NotImplementedError

    def unchecked_findings(self) -> Assessment:
        """What can be read from that."""
        return Assessment(math.nan, {}, [UNCHECKED])

    def advance(self) -> str | None:
        started = work_clock()
        with budget.capped(), budget.within(self.seconds_left):
            reason = "steps" if self.steps >= self.task.steps else self._attempt(self.round)
            self.spent += work_clock() - started
            if reason == "memory" and self.shrink():
                return None
            if self.unchecked and reason != "singular" and (reason or self._wants_a_check):
                reason = self._after_catching_up(reason)
        if reason == "time":
            return "effort" if self.task.settings.trainer.max_seconds is None else "max_seconds"
        return reason

    def _attempt(self, work: Callable[[], str | None]) -> str | None:
        """Work that is cut short leaves no trace, so that a resumed run goes on exactly."""
        before = dict(vars(self))
        try:
            with budget.within(), np.errstate(all="ignore"):
                return work()
        except budget.Exhausted as lack:
            vars(self).update(before)
            return str(lack)

    @property
    def _wants_a_check(self) -> bool:
        """A run that counts its steps may end after any of them, and must not be worse for going on."""
        if self.task.settings.trainer.steps is not None:
            return True
        untimed = math.isnan(self.check_rate) and self.record.best is None
        return untimed and self.spent > FIRST_ANSWER * min(self.limit, EFFORT)

    def _after_catching_up(self, reason: str | None) -> str | None:
        reserve = self.reserve(self.unchecked)
        lack = self._attempt(self.catch_up)
        if decided := self.record.reason_to_stop(self.goal / MARGIN, math.inf):
            return decided
        if lack == "memory":  # so would any later check be
            return reason or lack
        too_cautious = self.reserve(self.checked_weights) < GAIN * reserve
        return None if reason == "time" and not lack and too_cautious else reason

    def timed(self, check: Callable[[], Any], weights: int) -> Any:
        started, found = work_clock(), check()
        self.check_rate, self.checked_weights = (work_clock() - started) / weights, weights
        return found

    def reserve(self, weights: int) -> float:
        """The seconds that a solve with so many weights must leave for its check."""
        if not math.isnan(self.check_rate):
            return LONGER * self.check_rate * weights
        return RESERVE * self.seconds_left if self.unchecked and self.limit < math.inf else 0.0

    def affordable(self, power: float) -> float:
        """The most weights that can still be solved for and checked, if work goes as this power of them."""
        if math.isnan(self.check_rate):
            return math.inf
        times = max(self.seconds_left, 0) / (WITH_SOLVE * self.reserve(self.checked_weights))
        return self.checked_weights * times ** (1 / power)

    def keep(self, answer: Answer) -> None:
        self.record = self.record.kept(answer)

    def judge(self, answer: Answer) -> str | None:
        """Keep an answer that a round has led to. Gives the reason to stop, if there is one."""
        self.record = self.record.kept(answer).counted(answer.report.worst)
        return self.record.reason_to_stop(self.goal / MARGIN, self.most_idle if self.stalls else math.inf)

    @property
    def stalls(self) -> bool:
        """Whether it may stop for want of progress."""
        return math.isfinite(self.task.patience)

    @property
    def goal(self) -> float:
        noise = self.record.best.report.floor if self.record.best else 0.0
        return max(MARGIN * self.task.tolerance, FLOOR, BELOW_NOISE * noise)

    @cached_property
    def limit(self) -> float:
        """In seconds. Any limit that the user gives takes the place of ours."""
        trainer, problem = self.task.settings.trainer, self.task.problem
        if trainer.max_seconds is not None:
            return trainer.max_seconds
        if trainer.steps is not None:
            return math.inf
        return SUSPECT_EFFORT if audit.ill_posed(problem) or audit.contradictions(problem) else self.effort

    @property
    def seconds_left(self) -> float:
        return self.limit - self.spent

    def fraction(self) -> float:
        return max(super().fraction(), self.spent / self.limit if self.limit else 1)

    def progress(self) -> dict[str, float]:
        return {"error_estimate": self.record.best.report.error if self.record.best else math.nan}

    def renew(self) -> None:
        self.record = Progress(self.record.best, self.record.milestone)

    @property
    def handed_over(self) -> Answer | None:
        """The best that has been checked, unless that is known to be useless and a later one may not be."""
        best = self.record.best
        outgrown = best and best.report.error > USELESS and not best.report.singular and self.unchecked
        return None if outgrown else best

    def solution(self) -> Solution:
        return self.handed_over.solution if self.handed_over else self.latest()

    def error_map(self) -> Solution | None:
        return self.handed_over.errors if self.handed_over else None

    def findings(self) -> Assessment:
        """What its own checks say, which solve the same rewritten problem again."""
        if self.handed_over is None:
            return self.unchecked_findings()
        found = self.handed_over.report
        return Assessment(found.error, found.metrics, found.notes, found.doubts, found.floor)

    def at_once(self) -> Assessment:
        return self.findings() if self.handed_over else super().at_once()
