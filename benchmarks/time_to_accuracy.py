"""Training time to a relative L2 error of 1e-6, beside scikit-fem and SciPy; and how the patches scale.

Every solver is tuned by its own one knob, and is timed to the first result that is good enough. Imports
and scoring are off the clock. Each time is the least of a few tries.
"""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import peers
from scipy.integrate import solve_ivp

from bumpcli.arrays import Array
from bumpcli.geometry.places import lattice
from bumpcli.jobs.compose import compose, prepared
from bumpcli.problems.solutions import value_slots
from bumpcli.reports import tables
from bumpcli.runs.config import Job
from bumpcli.runs.files import write_text
from bumpcli.runs.scoring import Comparison, exact_values
from bumpcli.training.trainer import Trainer

GOAL, TRIES = 1e-6, 3
TOLERANCES = 1e-3, 1e-4, 1e-5, 1e-6
STIFF_METHODS = "LSODA", "BDF", "Radau"
PROBLEMS = Path(__file__).parent / "problems"
ORDINARY = {
    "robertson": (
        lambda t, y: [
            -0.04 * y[0] + 1e4 * y[1] * y[2],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ],
        [1, 0, 0],
    ),
    "van_der_pol": (lambda t, y: [y[1], 30 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0]),
}


def job_of(name: str, *overrides: str) -> Job:
    problem = name if name == "helmholtz" else PROBLEMS / f"{name}.yaml"
    return Job.of(compose([prepared(o, []) for o in (f"problem={problem}", "grow=on", *overrides)]))


def reference(name: str) -> tuple[Array, Array]:
    """Points, and the true values of the unknowns there."""
    job = job_of(name)
    problem = job.task.problem
    x = problem.domain.at(lattice(problem.dim, 4_000))
    x = x[:, problem.region.contains(x)]
    if name not in ORDINARY:
        return x, exact_values(problem, job.truth, x)[0][None]
    rate, start = ORDINARY[name]
    solved = solve_ivp(
        rate, (0, problem.domain.hi[0]), start, "Radau", rtol=1e-11, atol=1e-16, dense_output=True
    )
    return x, solved.sol(x[0])[: len(problem.unknowns)]


def scorer(name: str) -> peers.Score:
    x, wanted = reference(name)

    def score(function: Callable[[Array], Array]) -> float:
        error = np.atleast_2d(function(x))[: len(wanted)] - wanted
        return float(np.max(np.linalg.norm(error, axis=1) / np.linalg.norm(wanted, axis=1)))

    return score


def ours(job: Job, score: peers.Score) -> peers.Curve:
    problem, curve = job.task.problem, []

    def watch(trainer: Trainer) -> None:
        solution = trainer.plan.solution()
        if problem.time is None or trainer.stop_reason:
            curve.append((trainer.seconds, score(lambda x: solution.jet(problem, x, value_slots(problem)))))

    Trainer.start(job.task).run(lambda _: None, watch, lambda: False)
    return curve


def scipy_ode(name: str, score: peers.Score, method: str) -> peers.Curve:
    (rate, start), end, curve = ORDINARY[name], job_of(name).task.problem.domain.hi[0], []
    for tolerance in 10 ** -np.arange(4, 10.5, 0.5):
        started = time.perf_counter()
        solved = solve_ivp(
            rate, (0, end), start, method, rtol=tolerance, atol=1e-4 * tolerance, dense_output=True
        )
        curve.append((time.perf_counter() - started, score(lambda x, solved=solved: solved.sol(x[0]))))
        if curve[-1][1] <= GOAL:
            break
    return curve


def soonest(curves: Iterable[peers.Curve]) -> float:
    return min((seconds for curve in curves for seconds, error in curve if error <= GOAL), default=math.inf)


def side_by_side(name: str) -> dict[str, str]:
    score, found = scorer(name), {}
    for model in ("bump", "legendre"):
        jobs = (job_of(name, f"model={model}", f"trainer.tolerance={t}") for t in TOLERANCES * TRIES)
        found[model] = soonest(ours(job, score) for job in jobs)
    rivals = {
        "helmholtz": {"scikit-fem, quartic": partial(peers.uniform_elements, score, GOAL)},
        "singular_corner": {"scikit-fem, adaptive quartic": partial(peers.adaptive_elements, score, GOAL)},
    }.get(name, {f"SciPy's {method}": partial(scipy_ode, name, score, method) for method in STIFF_METHODS})
    theirs, label = min((soonest(peer() for _ in range(TRIES)), label) for label, peer in rivals.items())
    row = {"problem": name} | {f"{model}, s": f"{seconds:.3f}" for model, seconds in found.items()}
    return row | {
        "peer": label,
        "peer, s": f"{theirs:.3f}",
        "bump over peer": f"{found['bump'] / theirs:.2f}×",
    }


def scaling(wavelengths: int) -> dict[str, str]:
    """Memory is NumPy's peak, from a second run, since tracing it slows the first."""

    def run() -> tuple[Job, Trainer]:
        job = job_of("many_waves", f"problem.constants.wavelengths={wavelengths}", "trainer.tolerance=1e-5")
        (trainer := Trainer.start(job.task)).run(lambda _: None, lambda _: None, lambda: False)
        return job, trainer

    job, trainer = run()
    comparison = Comparison.of(job, trainer.plan.solution())
    assert comparison is not None
    row = {"wavelengths": str(wavelengths), "patches": str(trainer.plan.assess().metrics["patches"])}
    row |= {"error": f"{comparison.metrics()['rel_l2']:.1e}", "seconds": f"{trainer.seconds:.2f}"}
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return row | {"MB": f"{peak / 1e6:.0f}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    out = parser.parse_args().out
    text = tables.markdown([side_by_side(name) for name in ("helmholtz", "singular_corner", *ORDINARY)])
    text += "\n" + tables.markdown([scaling(wavelengths) for wavelengths in (6, 12, 24)])
    write_text(out / "time_to_accuracy.md", text)
    print(text)
