"""What the trainer asks of each method's plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from bumpcli.methods.solutions import Solution
from bumpcli.training.task import Task


@dataclass(frozen=True)
class Assessment:
    error: float  # estimated, relative L2, of the worst unknown
    metrics: Mapping[str, Any]
    warnings: list[str]


def stopped_at(t: float) -> str:
    return f"the run stopped at t = {t:.6g}; from there on the solution is only held still."


class Plan(Protocol):
    """A dataclass whose fields are its whole state. What it caches, it must rebuild from them alone."""

    task: Task
    steps: int

    def advance(self) -> str | None:
        """Do one small piece of work. Gives the reason to stop, if there is one."""

    def progress(self) -> dict[str, float]:
        """A row of the history."""

    def fraction(self) -> float:
        """How much of the most work that it might do is done."""

    def renew(self) -> None:
        """Forget a stall, because the user has asked for more."""

    def solution(self) -> Solution: ...

    def assess(self) -> Assessment: ...
