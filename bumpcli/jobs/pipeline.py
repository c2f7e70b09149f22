"""From a job to a finished run folder. Training, resuming, sweeps and the Python API all come here."""

from __future__ import annotations

import copy
import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from numpy.linalg import LinAlgError

from bumpcli.components import ComponentError
from bumpcli.errors import InputError, RunError, wrapped
from bumpcli.jobs.starts import source_of
from bumpcli.networks.methods.verification import missing_conditions
from bumpcli.patches.adaptive.eigen import COMPLEX
from bumpcli.plans.plan import Assessment
from bumpcli.problems import audit
from bumpcli.problems.solutions import Solution
from bumpcli.problems.tables.given import Columns
from bumpcli.reports.console import watching
from bumpcli.runs.bumps import write_bumps
from bumpcli.runs.config import Config, Job, given_settings
from bumpcli.runs.files import write_csv, write_text
from bumpcli.runs.folder import (
    CHECKPOINT,
    FORMULA,
    METRICS,
    PDF_FIGURES,
    RESULTS,
    WEIGHTS,
    RunFolder,
    as_saved,
    flattened,
)
from bumpcli.runs.formula import formula
from bumpcli.runs.reference import KEPT
from bumpcli.runs.scoring import Comparison, running_score
from bumpcli.system import budget
from bumpcli.system.threads import blas_for
from bumpcli.training.trainer import Trainer, catching_signals
from bumpcli.training.verdict import judge, vouched

Metrics = dict[str, Any]
CLEAR_OF_REFERENCE = 3  # an error less than this many times the reference's own is not measured well
RESTATED = (None, "interrupted", "steps", "max_seconds")  # stops that a resumed run works out anew


def train(job: Job, path: Path, quiet: bool = False, reuse: bool = False) -> Metrics:
    """An unfinished run of the same job is continued. With `reuse`, a finished one is accepted as it is."""
    folder = RunFolder(path)
    with folder.locked():
        source = None
        if not folder.exists or job.config.get("overwrite"):
            source = source_of(job)  # first, since it may be the run that is about to be replaced
            folder.create(job)
        elif not folder.holds(job) or (folder.finished and not reuse):
            raise InputError(
                f"{path} already holds a run. Choose another folder, extend it with `bump resume`, or "
                "replace it with overwrite=true."
            )
        elif folder.finished:
            return folder.metrics()
        _announce(job, quiet)
        return _complete(job, folder, quiet, extend=False, source=source)


def _announce(job: Job, quiet: bool) -> None:
    problem = job.task.problem
    for note in () if quiet else (*problem.notes, *(f"note: {step}" for step in audit.steps(problem))):
        print(wrapped(note), flush=True)
    from_data = problem.dataset and job.task.plan.taught
    for note in () if from_data else (*missing_conditions(problem), *audit.warnings(problem)):
        warnings.warn(note, stacklevel=1)


class Outcome(NamedTuple):
    """A run that is in no folder yet."""

    job: Job
    trainer: Trainer
    metrics: Metrics


def in_memory(job: Job, quiet: bool, given: Mapping[str, Columns] | None = None) -> Outcome:
    """`given` are the tables that the job was made with."""
    for logger in job.task.settings.logger:
        raise InputError(f"{logger} belongs to a run folder, and save=False makes none.")
    _announce(job, quiet)
    with catching_signals() as interrupted, _watching(quiet) as watch:
        trainer = Trainer.start(job.task, source_of(job), running_score(job))
        trainer.run(lambda _: None, watch, interrupted)
    if trainer.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if trainer.stop_reason == COMPLEX:
        return in_memory(Job.of(_made_complex(job), given=given, objects=_objects(job)), quiet, given)
    metrics = as_saved(_scored(job, trainer)[0])
    trainer.call_back("on_end", copy.deepcopy(metrics))
    return Outcome(job, trainer, metrics)


def _objects(job: Job) -> Mapping[str, Any]:
    return job.task.settings.model.code.objects


def keep(outcome: Outcome, path: Path) -> None:
    """A folder that holds the same run already is left as it is."""
    (job, trainer, metrics), folder = outcome, RunFolder(path)
    with folder.locked():
        if folder.exists and not folder.holds(job):
            raise InputError(f"{path} already holds another run. Choose another folder.")
        if not folder.finished:
            folder.create(job)
            folder.save(trainer)
            _write(job, folder, trainer, metrics, _compared(job, trainer.plan.solution(), path))


def _watching(quiet: bool) -> AbstractContextManager[Callable[[Trainer], None]]:
    return nullcontext(lambda trainer: None) if quiet else watching()


def _made_complex(job: Job) -> Config:
    problem = job.config["problem"]
    return job.config | {"problem": problem | {"eigenvalue": problem["eigenvalue"] | {"complex": True}}}


def resume(folder: RunFolder, limits: dict[str, Any]) -> Metrics:
    """`limits` are new trainer settings, which may extend a finished run; or another device."""
    device = {key: value for key, value in limits.items() if key == "device"}
    limits = {key: value for key, value in limits.items() if key not in device}
    config, changed = folder.config(), device | {f"trainer.{key}": value for key, value in limits.items()}
    overrides = [o for o in config.get("overrides", []) if o.partition("=")[0] not in changed]
    overrides += [f"{key}={json.dumps(value)}" for key, value in changed.items()]
    job = folder.job(trainer=config.get("trainer", {}) | limits, overrides=overrides, **device)
    with folder.locked():
        if folder.finished and not limits:
            try:
                folder.solution(job)
            except InputError:  # the weights are lost or damaged, and the checkpoint has them too
                if (trainer := folder.trainer(job)) is None:
                    raise
                folder.save(trainer)
            return folder.metrics()
        for component in job.task.settings.components:
            component.require_code()  # before anything in the folder changes
        return _complete(job, folder, quiet=False, extend=bool(limits))


def begin(job: Job, path: Path, trainer: Trainer) -> Metrics:
    """For a plan that needs more than its job to start from."""
    folder = RunFolder(path)
    with folder.locked():
        folder.create(job)
        folder.save(trainer)
        return _complete(job, folder, quiet=False, extend=False)


def _complete(
    job: Job, folder: RunFolder, quiet: bool, extend: bool, source: Solution | None = None
) -> Metrics:
    with ExitStack() as logging:
        with catching_signals() as interrupted, _watching(quiet) as watch:
            score = running_score(job)
            trainer = folder.trainer(job) or Trainer.start(job.task, source or source_of(job), score)
            trainer.folder, trainer.score = folder.path, score
            logging.enter_context(_logging(job, folder, trainer))
            if extend:
                trainer.plan.renew()
                trainer.stop_reason = None
                folder.save(trainer)
            folder.write_config(job)  # with the new limits, and this release's format version
            folder.remove(*RESULTS)
            if trainer.stop_reason in RESTATED:
                trainer.run(folder.save, watch, interrupted)
            else:
                folder.save(trainer)
        if trainer.stop_reason != COMPLEX:
            _write(job, folder, trainer, *_scored(job, trainer, folder.path))
    if trainer.stop_reason == COMPLEX:
        folder.write_config(replace(job, config=_made_complex(job)))
        folder.remove(CHECKPOINT, WEIGHTS)
        return _complete(
            replace(folder, trusted=True, objects=_objects(job)).job(), folder, quiet, extend=False
        )
    if trainer.stop_reason == "interrupted":
        raise KeyboardInterrupt(f"Saved at step {trainer.plan.steps}. Go on with: {_resuming(job, folder)}")
    trainer.call_back("on_end", folder.metrics())
    return folder.metrics()


def _resuming(job: Job, folder: RunFolder) -> str:
    needs_trust = any(own.needs_trust for own in job.task.settings.components)
    return f"bump resume {folder.path}" + " --trust-code" * needs_trust


@contextmanager
def _logging(job: Job, folder: RunFolder, trainer: Trainer) -> Iterator[None]:
    """The loggers are closed whatever happens.
    A component that fails leaves the last checkpoint as it was."""
    if trainer.loggers:
        trainer.tell_loggers("start", folder.path, given_settings(job.config) | _names(job))
    try:
        yield
    except BaseException as error:
        with suppress(RunError):
            trainer.tell_loggers("finish", {})
        if isinstance(error, ComponentError) and (folder.path / CHECKPOINT).exists():
            raise RunError(
                f"{error}\nThe last checkpoint is kept. Go on with: {_resuming(job, folder)}"
            ) from error
        raise
    if trainer.loggers:
        trainer.tell_loggers(
            "finish", flattened(folder.metrics()) if (folder.path / METRICS).exists() else {}
        )


def _names(job: Job) -> dict[str, str]:
    settings = job.task.settings
    found = {key: getattr(settings, key).name for key in ("model", "method", "optimizer")}
    return {"problem": job.task.problem.name} | found


@blas_for(0)
def _scored(job: Job, trainer: Trainer, path: Path | None = None) -> tuple[Metrics, Comparison | None]:
    """An interrupted run skips what is slow."""
    task, settings, solution = job.task, job.task.settings, trainer.plan.solution()
    hurried = trainer.stop_reason == "interrupted"
    with budget.capped(settings.trainer.max_gigabytes):
        assessment = trainer.plan.at_once() if hurried else _assessed(trainer)
        comparison = None if hurried else _compared(job, solution, path)
    verdict = judge(task, assessment, str(trainer.stop_reason))
    metrics = {
        **_names(job),
        "prune": "on" if settings.prune.enabled else "off",
        "seed": settings.seed,
        "n_parameters": solution.n_parameters,
        "steps": trainer.plan.steps,
        "train_seconds": trainer.seconds,
        "stop_reason": trainer.stop_reason,
        "verdict": verdict.word,
        "error_estimate": assessment.error,
        "tolerance": task.tolerance,
        **(comparison.metrics() if comparison else {}),
        **vouched(task, assessment, verdict),
        "advice": verdict.advice,
    }
    if "reference_error" in metrics and metrics["rel_l2"] < CLEAR_OF_REFERENCE * metrics["reference_error"]:
        warnings.warn(
            f"the reference has an estimated error of {metrics['reference_error']:.1e} itself, so it cannot "
            f"measure this run's {metrics['rel_l2']:.1e} closely.",
            stacklevel=1,
        )
    return metrics, comparison


def _compared(job: Job, solution: Solution, path: Path | None) -> Comparison | None:
    try:
        return Comparison.of(job, solution, path)
    except RunError as error:
        warnings.warn(f"the run is not scored: {error}", stacklevel=1)
        return None


@blas_for(0)
def _write(
    job: Job, folder: RunFolder, trainer: Trainer, metrics: Metrics, comparison: Comparison | None
) -> None:
    """The tables, the figures, and last the metrics."""
    problem, solution, history = job.task.problem, trainer.plan.solution(), trainer.history
    write_csv(folder.path / "history.csv", [history | {"step": list(map(int, history.get("step", ())))}])
    folder.remove(*PDF_FIGURES)  # they show the run as it was before
    write_bumps(folder.path, problem, solution)
    if comparison and comparison.solved:
        comparison.solved.save(folder.path / KEPT)
    if not job.task.plan.solves:
        write_text(folder.path / FORMULA, formula(problem, *solution.pieces(problem)))
    if job.config["figures"] and trainer.stop_reason != "interrupted":
        from bumpcli.reports.canvas import png_only

        with png_only():  # PDFs would add a third or more to a small run
            _present(job, folder, solution, trainer, comparison, as_saved(metrics))
    folder.write_metrics(metrics)


def _assessed(trainer: Trainer) -> Assessment:
    trainer.plan.allow(trainer.seconds)
    try:
        return trainer.plan.assess()
    except (ArithmeticError, LinAlgError, MemoryError) as error:
        return Assessment(
            math.nan,
            {},
            [f"the check itself failed ({error or 'out of memory'}), so there are no error bars."],
        )


def _present(
    job: Job,
    folder: RunFolder,
    solution: Solution,
    trainer: Trainer | None,
    comparison: Comparison | None,
    metrics: Metrics,
) -> None:
    from bumpcli.reports.figures import draw_run, view_of
    from bumpcli.reports.pages.run import write_run_page

    view = view_of(job, solution, comparison, trainer.plan.error_map() if trainer else None)
    draw_run(folder.path, view, trainer.history if trainer else {"step": [], "loss": []}, comparison)
    write_run_page(folder.path, job.config, view, metrics)


def present(folder: RunFolder) -> None:
    """Draw a finished run's figures, as PDFs too, and write its page, from what it saved."""
    job = folder.job(device="cpu")
    with folder.locked():
        solution, trainer = folder.solution(job), folder.trainer(job)
        _present(job, folder, solution, trainer, _compared(job, solution, folder.path), folder.metrics())
