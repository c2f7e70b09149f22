"""The one trainer. It drives any method's plan, and owns the clock, the history and the checkpoints."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from numpy.linalg import LinAlgError

from bumpcli.errors import Diverged
from bumpcli.plans.plan import Plan
from bumpcli.plans.task import Task
from bumpcli.system.clock import work_clock
from bumpcli.system.threads import blas_for

WARNINGS = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
EARLY_STEPS = 50  # each of these has a row in the history
ROWS_PER_LOOK = 4  # after them, rows for each look at fresh points


@dataclass
class Trainer:
    plan: Plan
    seconds: float
    history: dict[str, list[float]] = field(default_factory=dict)  # columns
    stop_reason: str | None = None

    @staticmethod
    def start(task: Task) -> Trainer:
        started = work_clock()
        with blas_for(0):
            trainer = Trainer(task.plan.start(task), 0.0)
        trainer.seconds = work_clock() - started
        trainer._record()
        return trainer

    @blas_for(0)
    def run(
        self,
        save: Callable[[Trainer], None],
        watch: Callable[[Trainer], None],
        interrupted: Callable[[], bool],
    ) -> None:
        """Train until there is a reason to stop. Saving and watching are off the clock."""
        settings, saved = self.plan.task.settings.trainer, self.seconds
        self.stop_reason = None
        save(self)
        while self.stop_reason is None:
            if interrupted():
                self.stop_reason = "interrupted"
            elif settings.max_seconds is not None and self.seconds >= settings.max_seconds:
                self.stop_reason = "max_seconds"
            else:
                self._advance()
                watch(self)
            if self.stop_reason or self.seconds - saved >= settings.checkpoint_seconds:
                save(self)
                saved = self.seconds

    def _advance(self) -> None:
        started, before = work_clock(), self.plan.steps
        self.plan.allow(self.seconds)
        try:
            self.stop_reason = self.plan.advance()
        except MemoryError:
            self.stop_reason = "memory"
        except (Diverged, ArithmeticError, LinAlgError):
            self.stop_reason = "diverged"
        self.seconds += work_clock() - started
        steps = self.plan.steps
        if self.stop_reason == "steps":
            return
        if (
            steps == before
            or steps < EARLY_STEPS
            or steps % math.ceil(self.plan.task.look_every / ROWS_PER_LOOK) == 0
        ):
            self._record()

    def _record(self) -> None:
        row = {"step": self.plan.steps, "seconds": self.seconds} | self.plan.progress()
        count = len(self.history.get("step", ()))
        for name in (*self.history, *(name for name in row if name not in self.history)):
            self.history.setdefault(name, [math.nan] * count).append(float(row.get(name, math.nan)))

    def fraction(self) -> float:
        limit = self.plan.task.settings.trainer.max_seconds
        return min(1.0, max(self.plan.fraction(), self.seconds / limit if limit else 0))


@contextmanager
def catching_signals() -> Iterator[Callable[[], bool]]:
    """Ctrl-C, SIGTERM and a scheduler's warning (SIGUSR1 or 2) ask for a stop after the step in hand.
    A second Ctrl-C does not wait. A launcher's own handler for the warning, such as submitit's, which
    requeues the job and exits, is called once the run has been saved."""
    caught: list[int] = []

    def handle(number: int, frame: object) -> None:
        if caught and number == signal.SIGINT:
            raise KeyboardInterrupt
        caught.append(number)

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, *WARNINGS) if on_main_thread else ()
    before = {n: signal.signal(n, handle) for n in numbers if not _taken(n)}
    try:
        yield lambda: bool(caught)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for number in set(caught) & set(WARNINGS):
        if callable(launcher := before[signal.Signals(number)]):
            launcher(number, None)


def _taken(number: int) -> bool:
    """A launcher's own SIGTERM handler stays: submitit's waits for the warning that goes with it."""
    return number == signal.SIGTERM and callable(signal.getsignal(number))
