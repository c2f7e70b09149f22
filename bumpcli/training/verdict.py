"""Whether to trust a run, and what to do if not."""

from dataclasses import dataclass

from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.problems import audit

USELESS = 0.1  # a relative error from which on a run has failed
NEAR_THE_NOISE = 3  # an error within this factor of what the data's noise causes is as good as they allow
ADVICE = {
    "steps": "It ran out of steps: go on with `bump resume RUN trainer.steps=...`.",
    "max_seconds": "It ran out of time: go on with `bump resume RUN trainer.max_seconds=...`.",
    "effort": "More would take minutes: to press on, `bump resume RUN trainer.max_seconds=900`.",
    "memory": "More patches would not fit in 4 GB. Shrink the domain by a symmetry, or accept this error.",
    "tolerance": "Its own check was too kind: `bump resume RUN trainer.tolerance=...`, ten times lower.",
    "overfit": "It fits its points but not the places between them: raise points.interior.",
    "diverged": "Training diverged. Lower optimizer.rate, or check the equations for a blow-up.",
}


@dataclass(frozen=True)
class Verdict:
    word: str
    advice: list[str]


def judge(task: Task, assessment: Assessment, stop_reason: str) -> Verdict:
    """With any doubt, a small error says nothing: the solution may be one of many."""
    error, goal = assessment.error, max(task.tolerance, min(NEAR_THE_NOISE * assessment.floor, USELESS))
    notes = [note[0].upper() + note[1:] for note in (*assessment.doubts, *assessment.warnings)]
    if stop_reason == "interrupted":
        return Verdict("doubtful", ["The run was interrupted: go on with `bump resume RUN`."])
    if error <= goal and stop_reason != "diverged":
        noisy = [f"Noise in the data limits the error to about {error:.0e}."] * (error > task.tolerance)
        return Verdict("doubtful", notes) if assessment.doubts else Verdict("converged", notes + noisy)
    usable = error < USELESS or assessment.metrics.get("singular") == "many"  # any one of them may serve
    word = "doubtful" if usable and stop_reason != "diverged" else "failed"
    advice = [f"The estimated error {error:.1e} is above the tolerance {task.tolerance:.1e}.", *notes]
    advice += [f"Note that {clash}" for clash in audit.contradictions(task.problem)]
    remedy = ADVICE.get(stop_reason) or (None if notes else _too_small(task))
    return Verdict(word, advice if assessment.doubts or not remedy else [*advice, remedy])


def _too_small(task: Task) -> str:
    settings = task.settings
    if settings.grow.enabled and settings.grow.max_parameters:
        return "More patches were not allowed, or did not help: raise grow.max_parameters."
    if settings.grow.enabled and not task.problem.determined:
        return "The data allow no better: that would take more rows."
    if settings.grow.enabled:
        return (
            "More patches stopped helping. Rounding sets a floor near 1e-9; model=legendre has a lower one."
        )
    if task.second_order or settings.method.name != "pinn":
        return "The model has reached its limit: raise model.grid (or model.layers), or use grow=on."
    return "This optimizer has reached its limit: try optimizer=gauss_newton."
