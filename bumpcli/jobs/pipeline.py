"""From a job to a finished run folder. Training, resuming, sweeps and the Python API all come here."""

from __future__ import annotations

import json
import math
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from bumpcli.errors import InputError, RunError
from bumpcli.kernels.threads import blas_for
from bumpcli.methods.verification import missing_conditions
from bumpcli.models.solutions import Solution
from bumpcli.plans.plan import Assessment
from bumpcli.problems import audit
from bumpcli.reports.console import watching
from bumpcli.runs.bumps import write_bumps
from bumpcli.runs.config import Job
from bumpcli.runs.files import write_csv, write_text
from bumpcli.runs.folder import CHECKPOINT, FORMULA, RESULTS, WEIGHTS, RunFolder
from bumpcli.runs.formula import formula
from bumpcli.runs.scoring import Comparison
from bumpcli.training.trainer import Trainer, catching_signals
from bumpcli.training.verdict import judge, vouched

Metrics = dict[str, Any]
RESTATED = (None, "interrupted", "steps", "max_seconds")  # stops that a resumed run works out anew


def train(job: Job, path: Path, quiet: bool = False, reuse: bool = False) -> Metrics:
    """An unfinished run of the same job is continued. With `reuse`, a finished one is accepted as it is."""
    folder = RunFolder(path)
    with folder.locked():
        if not folder.exists or job.config.get("overwrite"):
            folder.create(job)
        elif not folder.holds(job) or (folder.finished and not reuse):
            raise InputError(
                f"{path} already holds a run. Choose another folder, extend it with `bump resume`, or "
                "replace it with overwrite=true."
            )
        elif folder.finished:
            return folder.metrics()
        for note in () if quiet else job.task.problem.notes:
            print(note, flush=True)
        for note in () if quiet else audit.steps(job.task.problem):
            print(f"note: {note}", flush=True)
        for note in (*missing_conditions(job.task.problem), *audit.warnings(job.task.problem)):
            warnings.warn(note, stacklevel=1)
        return _complete(job, folder, quiet, extend=False)


def resume(path: Path, limits: dict[str, Any]) -> Metrics:
    """`limits` are new trainer settings, which may extend a finished run."""
    folder = RunFolder(path)
    config, changed = folder.config(), {f"trainer.{key}": value for key, value in limits.items()}
    overrides = [o for o in config.get("overrides", []) if o.partition("=")[0] not in changed]
    overrides += [f"{key}={json.dumps(value)}" for key, value in changed.items()]
    job = folder.job(trainer=config.get("trainer", {}) | limits, overrides=overrides)
    with folder.locked():
        if folder.finished and not limits:
            return folder.metrics()
        return _complete(job, folder, quiet=False, extend=bool(limits))


def begin(job: Job, path: Path, trainer: Trainer) -> Metrics:
    """For a plan that needs more than its job to start from."""
    folder = RunFolder(path)
    with folder.locked():
        folder.create(job)
        folder.save(trainer)
        return _complete(job, folder, quiet=False, extend=False)


def _complete(job: Job, folder: RunFolder, quiet: bool, extend: bool) -> Metrics:
    with (
        catching_signals() as interrupted,
        nullcontext(lambda trainer: None) if quiet else watching() as watch,
    ):
        trainer = folder.trainer(job) or Trainer.start(job.task)
        if extend:
            trainer.plan.renew()
            trainer.stop_reason = None
            folder.save(trainer)
        folder.write_config(job.config)  # with the new limits, and this release's format version
        folder.remove(*RESULTS)
        if trainer.stop_reason in RESTATED:
            trainer.run(folder.save, watch, interrupted)
        else:
            folder.save(trainer)
    if trainer.stop_reason == "complex":  # its eigenvalues have turned out to be
        problem = job.config["problem"]
        folder.write_config(
            job.config | {"problem": problem | {"eigenvalue": problem["eigenvalue"] | {"complex": True}}}
        )
        folder.remove(CHECKPOINT, WEIGHTS)
        return _complete(folder.job(), folder, quiet, extend=False)
    folder.write_metrics(_results(job, folder, trainer))
    if trainer.stop_reason == "interrupted":
        raise KeyboardInterrupt(f"Saved at step {trainer.plan.steps}. Go on with: bump resume {folder.path}")
    return folder.metrics()


@blas_for(0)
def _results(job: Job, folder: RunFolder, trainer: Trainer) -> Metrics:
    """Write the tables and figures, and give the metrics. An interrupted run skips what is slow."""
    task, settings, solution = job.task, job.task.settings, trainer.plan.solution()
    hurried = trainer.stop_reason == "interrupted"
    write_csv(
        folder.path / "history.csv", [trainer.history | {"step": list(map(int, trainer.history["step"]))}]
    )
    write_bumps(folder.path, task.problem, solution)
    if not task.plan.solves:
        write_text(folder.path / FORMULA, formula(task.problem, *solution.pieces(task.problem)))
    assessment = Assessment(math.nan, {}, []) if hurried else _assessed(trainer)
    verdict = judge(task, assessment, str(trainer.stop_reason))
    try:
        comparison = None if hurried else Comparison.of(job, solution)
    except RunError as error:
        comparison = None
        warnings.warn(f"the run is not scored: {error}", stacklevel=1)
    metrics = {
        "problem": task.problem.name,
        "model": settings.model.name,
        "method": settings.method.name,
        "optimizer": settings.optimizer.name,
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
    if job.config["figures"] and not hurried:
        _present(job, folder, solution, trainer.history, comparison, metrics)
    return metrics


def _assessed(trainer: Trainer) -> Assessment:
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
    history: dict[str, list[float]],
    comparison: Comparison | None,
    metrics: Metrics,
) -> None:
    from bumpcli.reports.figures import draw_run, view_of
    from bumpcli.reports.pages.run import write_run_page

    view = view_of(job, solution, comparison)
    draw_run(folder.path, view, history, comparison)
    write_run_page(folder.path, job.config, view, metrics)


def present(path: Path) -> None:
    """Draw a finished run's figures and write its page, from what it saved."""
    folder = RunFolder(path)
    job, solution = folder.job(device="cpu"), folder.solution()
    with folder.locked():
        trainer = folder.trainer(job)
        history = trainer.history if trainer else {"step": [], "loss": []}
        _present(job, folder, solution, history, Comparison.of(job, solution), folder.metrics())
