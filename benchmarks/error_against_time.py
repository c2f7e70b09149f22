"""Error against training time, beside DeepXDE and scikit-fem, and error against bump count."""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import math
from pathlib import Path

import numpy as np
import peers

from bumpcli.geometry.places import lattice
from bumpcli.jobs.compose import compose
from bumpcli.reports import tables
from bumpcli.reports.canvas import panels
from bumpcli.runs.config import Job
from bumpcli.runs.files import write_text
from bumpcli.runs.scoring import exact_values
from bumpcli.training.trainer import Trainer

GRIDS = {
    "helmholtz": [(8, 8), (10, 10), (12, 12), (15, 15)],
    "poisson": [(4, 4), (5, 5), (6, 6), (8, 8), (11, 11)],
    "heat": [(5, 4), (8, 6), (12, 6), (20, 6)],
    "advection": [(2, 7), (2, 9), (2, 11), (2, 16)],
}


def scorer(job: Job) -> peers.Score:
    x = job.task.problem.domain.at(lattice(2, 3_000))
    exact = exact_values(job.task.problem, job.truth, x)[0]
    return lambda u: float(np.abs(u(x) - exact).sum() / np.abs(exact).sum())


def ours(job: Job) -> peers.Curve:
    """The clock is the trainer's: it includes the search for a start, but not compiling or scoring."""
    score, problem, curve = scorer(job), job.task.problem, []

    def watch(trainer: Trainer) -> None:
        solution = trainer.plan.solution()
        curve.append((trainer.seconds, score(lambda x: solution.jet(problem, x, ((0, ()),))[0])))

    watch(trainer := Trainer.start(job.task))
    trainer.run(lambda _: None, watch, lambda: False)
    return curve


def first_below(curve: peers.Curve, error: float) -> float:
    return next((seconds for seconds, reached in curve if reached <= error), math.nan)


def first_touches(bump: peers.Curve, peer: peers.Curve) -> dict[str, str]:
    """The peer is looked at only now and then, so it is credited with the last look before it got there."""
    found = {}
    for label, level in {"1e-2": 1e-2, "1e-3": 1e-3, "its best": min(error for _, error in peer)}.items():
        touch, ours_ = first_below(peer, level), first_below(bump, level)
        theirs = max((seconds for seconds, _ in peer if seconds < touch), default=0)
        reached = f"{theirs:.1f} s / {ours_:.2f} s = {theirs / ours_:.0f}×"
        found[f"DeepXDE over bump, to {label}"] = "" if math.isnan(touch) else reached
    return found


def against_time(out: Path, adam: int, lbfgs: int) -> None:
    rows, title = [], "Relative L1 error against training time"
    with panels(out / "error_against_time.png", 1, 4, title, 3.6) as (grid,):
        for name, axes in zip(GRIDS, grid, strict=True):
            job = Job.of(compose([f"problem={name}"]))
            box, score = job.task.problem.domain, scorer(job)
            curves = {
                "bump": ours(job),
                "DeepXDE": peers.deepxde(name, box, score, adam, lbfgs),
                "scikit-fem": peers.scikit_fem(name, box, score),
            }
            row = {"problem": name}
            for label, curve in ((label, curve) for label, curve in curves.items() if curve):
                axes.loglog(*zip(*curve, strict=True), ".-", label=label, markersize=2)
                row[label] = f"{curve[-1][1]:.1e} in {curve[-1][0]:.1f} s"
            axes.set(xlabel="seconds", title=name)
            axes.legend()
            rows.append(row | first_touches(curves["bump"], curves["DeepXDE"]))
            print(rows[-1], flush=True)
    write_text(out / "error_against_time.md", tables.markdown(rows))
    print(tables.markdown(rows))


def against_count(out: Path, steps: int) -> None:
    title = f"After {steps} Gauss–Newton steps"
    with panels(out / "error_against_bumps.png", 1, 1, title, 5.5) as ((axes,),):
        for name, grids in GRIDS.items():
            settings = [f"problem={name}", f"trainer.steps={steps}", "trainer.tolerance=0"]
            errors = [ours(Job.of(compose([*settings, f"model.grid=[{a},{b}]"])))[-1][1] for a, b in grids]
            axes.loglog([a * b for a, b in grids], errors, "o-", label=name)
        axes.set(xlabel="bumps", ylabel="relative L1 error")
        axes.set_xticks([20, 50, 100, 200], ["20", "50", "100", "200"])
        axes.set_xticks([], minor=True)
        axes.legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    parser.add_argument("--adam", type=int, default=1_000, help="DeepXDE's Adam steps")
    parser.add_argument("--lbfgs", type=int, default=3_000, help="DeepXDE's L-BFGS steps")
    options = parser.parse_args()
    against_count(options.out, 25)
    against_time(options.out, options.adam, options.lbfgs)
