"""The one trainer. It drives any plan, and owns the clock, the history, the checkpoints and the callbacks."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from bumpcli.errors import Diverged, InputError, out_of_memory
from bumpcli.plans.plan import Plan
from bumpcli.plans.task import Task
from bumpcli.problems.solutions import Solution
from bumpcli.states import Live
from bumpcli.system import budget
from bumpcli.system.clock import work_clock
from bumpcli.system.threads import blas_for
from bumpcli.training.callbacks import HOOKS, Run

WARNINGS = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
EARLY_STEPS = 50  # each of these has a row in the history
ROWS_PER_LOOK = 4  # after them, rows for each look at fresh points


Score = Callable[[Solution], dict[str, float]]  # for the history alone: neither plan nor callback sees it


@dataclass
class Trainer:
    plan: Plan
    seconds: float
    history: dict[str, list[float]] = field(default_factory=dict)  # columns
    stop_reason: str | None = None
    callbacks: list[Live] = field(default_factory=list)
    loggers: list[Live] = field(default_factory=list)
    logged: int = 0  # rows of the history that the loggers have had

    def __post_init__(self) -> None:
        self.folder: Path | None = None
        self.score: Score | None = None

    @staticmethod
    def start(task: Task, source: Solution | None = None, score: Score | None = None) -> Trainer:
        """`source` is an earlier run's solution, to start from."""
        callbacks, loggers = (list(map(Live, own)) for own in (task.settings.callbacks, task.settings.logger))
        for callback in callbacks:
            if not any(hasattr(callback.object, hook) for hook in HOOKS):
                raise InputError(f"{callback.source} has none of the methods {', '.join(HOOKS)}.")
        for logger in (logger for logger in loggers if not hasattr(logger.object, "log")):
            raise InputError(f"{logger.source} has no method log(step, values).")
        started = work_clock()
        with blas_for(0):
            plan = task.plan.start(task) if source is None else task.plan.start_from(task, source)
            trainer = Trainer(plan, work_clock() - started, callbacks=callbacks, loggers=loggers)
            trainer.score = score
            trainer._record({})
        return trainer

    @blas_for(0)
    def run(
        self,
        save: Callable[[Trainer], None],
        watch: Callable[[Trainer], None],
        interrupted: Callable[[], bool],
    ) -> None:
        """Train until there is a reason to stop.
        Saving, watching, scoring and callbacks are off the clock."""
        settings, saved = self.plan.task.settings.trainer, self.seconds
        self.stop_reason = None
        self.call_back("on_start")
        self._log()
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
                self.tell_loggers("flush")
                save(self)
                saved = self.seconds

    def _advance(self) -> None:
        started, before = work_clock(), self.plan.steps
        self.plan.allow(self.seconds)
        try:
            with budget.capped(self.plan.task.settings.trainer.max_gigabytes):
                self.stop_reason = self.plan.advance()
        except MemoryError:
            self.stop_reason = "memory"
        except (Diverged, ArithmeticError, LinAlgError):
            self.stop_reason = "diverged"
        except RuntimeError as error:
            if not out_of_memory(error):
                raise
            self.stop_reason = "memory"
        self.seconds += work_clock() - started
        if self.stop_reason == "steps":
            return
        steps, every = self.plan.steps, math.ceil(self.plan.task.look_every / ROWS_PER_LOOK)
        extra = self.call_back("on_step") if steps > before else {}
        if extra or steps == before or steps < EARLY_STEPS or steps % every == 0:
            self._record(extra)
            self._log()

    def call_back(self, hook: str, *more: Any) -> dict[str, float]:
        """Gives what the callbacks have logged."""
        if not self.callbacks:
            return {}
        run = Run(self.plan, self.seconds, self.folder)
        for callback in self.callbacks:
            callback.call(hook, run, *more)
        if run.stopped:
            self.stop_reason = self.stop_reason or "callback"
        return run.logged

    def tell_loggers(self, method: str, *arguments: Any) -> None:
        for logger in self.loggers:
            logger.call(method, *arguments)

    def _log(self) -> None:
        count = len(self.history.get("step", ()))
        for k in range(self.logged, count) if self.loggers else ():
            row = {name: column[k] for name, column in self.history.items()}
            self.tell_loggers("log", int(row.pop("step")), row)
        self.logged = count

    def _record(self, extra: dict[str, float]) -> None:
        row = {"step": self.plan.steps, "seconds": self.seconds} | self.plan.progress()
        row |= {f"loss.{name}": loss for name, loss in self.plan.term_losses().items()}
        if self.score and (self.stop_reason or not self.plan.marches):  # a march has no whole solution yet
            row |= self.score(self.plan.solution())
        row |= {name if name not in row else f"callback.{name}": value for name, value in extra.items()}
        count = len(self.history.get("step", ()))
        for name in (*self.history, *(name for name in row if name not in self.history)):
            if name not in self.history:
                self.history[name] = [math.nan] * count
            self.history[name].append(float(row.get(name, math.nan)))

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
