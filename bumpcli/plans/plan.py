"""What the trainer asks of each method."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bumpcli.plans.task import Method, Task
from bumpcli.problems.solutions import Solution


@dataclass(frozen=True)
class Assessment:
    error: float  # estimated, relative L2, of the worst unknown; NaN if it could not be checked
    metrics: Mapping[str, Any]
    warnings: list[str]
    doubts: Sequence[str] = ()  # reasons not to trust the solution, however small the error
    floor: float = 0.0  # the part of the error that noise in the data accounts for


USELESS = 0.1  # a relative error from which on a run has failed
UNCHECKED = "the run ended before its solution could be checked, so its numbers are unchecked."


def stopped_at(t: float) -> str:
    return f"the run stopped at t = {t:.6g}; from there on the solution is only held still."


class Plan(Method):
    """A dataclass whose fields are its whole state. What it caches, it must rebuild from them alone."""

    task: Task
    steps: int
    spent = 0.0

    def allow(self, spent: float) -> None:
        """Hear how many seconds the run has taken. A plan whose pieces of work may be long must heed that."""
        self.spent = spent

    def advance(self) -> str | None:
        """Do one small piece of work. Gives the reason to stop, if there is one."""
        raise NotImplementedError

    def progress(self) -> dict[str, float]:
        """A row of the history."""
        raise NotImplementedError

    def term_losses(self) -> dict[str, float]:
        """The parts of its loss, if it has any, by the entries of the problem's file."""
        return {}

    def fraction(self) -> float:
        """How much of the most work that it might do is done."""
        return self.steps / max(1, self.task.steps)

    def rough_error(self) -> float:
        """The relative error so far, as far as it is known without further work."""
        return self.progress().get("error_indicator", math.nan)

    @property
    def marches(self) -> bool:
        """Whether it works through time, so that a small error so far does not mean it is nearly done."""
        return False

    def renew(self) -> None:
        """Forget a stall, because the user has asked for more."""
        raise NotImplementedError

    def solution(self) -> Solution:
        raise NotImplementedError

    def error_map(self) -> Solution | None:
        """The estimated error from place to place, in the unknowns' own units, if that is known."""
        return None

    def assess(self) -> Assessment:
        raise NotImplementedError

    def at_once(self) -> Assessment:
        """What is known with no further work."""
        return Assessment(math.nan, {}, [])
