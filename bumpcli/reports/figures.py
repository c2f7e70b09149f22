"""Every figure of a run."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bumpcli.patches.solution import Slabs
from bumpcli.problems.problem import Truth, Values
from bumpcli.problems.solutions import Modal, Solution
from bumpcli.problems.window import as_written
from bumpcli.reports.canvas import panels
from bumpcli.reports.fields import View, draw_modes, draw_slices, draw_solution
from bumpcli.reports.outlines import draw_bumps
from bumpcli.reports.patches import draw_patches
from bumpcli.reports.streamlines import draw_streamlines, velocity
from bumpcli.runs.config import Job
from bumpcli.runs.scoring import Comparison
from bumpcli.runs.surface import as_drawn

MOST_TERMS = 8  # that get curves of their own
History = Mapping[str, list[float]]


def view_of(
    job: Job, solution: Solution, comparison: Comparison | None, error_map: Solution | None = None
) -> View:
    problem, truth, settings = as_written(job.task.problem, solution.jet), job.truth, job.task.settings
    if comparison and not truth.exact:
        first = {u: np.atleast_2d(values)[0] for u, values in comparison.wanted.fields.items()}
        problem, truth = comparison.problem, Truth(table=Values(comparison.wanted.x, first))
    return View(
        as_drawn(problem, solution),
        solution,
        truth,
        f"{problem.name}: {settings.model.name}" + f", {settings.method.name}" * (not job.task.plan.meshes),
        not job.task.plan.solves,
        error_map,
    )


def draw_run(folder: Path, view: View, history: History, comparison: Comparison | None) -> None:
    problem, solution = view.problem, view.solution
    draw_solution(view, folder / "solution.png")
    if problem.dim > 1 and not problem.parts:
        draw_slices(view, folder / "slices.png")
    if components := velocity(problem):
        draw_streamlines(view, components, folder / "streamlines.png")
    if isinstance(solution, Modal) and problem.eigenvalue:
        draw_modes(view, solution, problem.eigenvalue.named(solution.eigenvalues), folder / "modes.png")
    if isinstance(solution, Slabs):
        draw_patches(view, solution, folder / "patches.png")
    draw_bumps(view, folder / "bumps.png")
    _draw_loss(history, view.title, folder / "loss.png")
    curve = comparison.over_time() if comparison else None
    if curve or "t" in history:
        with panels(folder / "error_over_time.png", 1, 1, view.title, width=5.5) as ((axes,),):
            if curve:
                axes.semilogy(*curve, label="relative L2 error")
            if "t" in history:
                axes.semilogy(history["t"], history["projection_residual"], label="projection residual")
            axes.set(xlabel="t")
            axes.legend()


def _draw_loss(history: History, title: str, path: Path) -> None:
    with panels(path, 1, 1, title, width=6.5) as ((axes,),):
        marker = "." if len(history["step"]) < 60 else None
        axes.semilogy(history["step"], history["loss"], label="training points", marker=marker)
        if "fresh_loss" in history:
            axes.semilogy(history["step"], history["fresh_loss"], "--", label="fresh points")
        terms = [name for name in history if name.startswith("loss.")]
        for name in terms if 1 < len(terms) <= MOST_TERMS else ():
            axes.semilogy(
                history["step"], history[name], label=name.removeprefix("loss."), linewidth=0.6, zorder=1
            )
        if "rel_l2" in history:
            axes.semilogy(history["step"], history["rel_l2"], "k:", label="true error", marker=marker)
        axes.set(xlabel="step", ylabel="loss")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
