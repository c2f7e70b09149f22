"""Whether to trust a run, and what to do if not."""

from dataclasses import dataclass

from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.problems import audit

USELESS = 0.1  # a relative error from which on a run has failed
ADVICE = {
    "steps": "It ran out of steps: go on with `bump resume RUN trainer.steps=...`.",
    "max_seconds": "It ran out of time: go on with `bump resume RUN trainer.max_seconds=...`.",
    "effort": "Progress had become slow: to press on, `bump resume RUN trainer.max_seconds=600`.",
    "tolerance": "Small errors grow with time here: run it anew with a lower trainer.tolerance.",
    "overfit": "It fits its points but not the places between them: raise points.interior.",
    "diverged": "Training diverged. Lower optimizer.rate, or check the equations for a blow-up.",
}


@dataclass(frozen=True)
class Verdict:
    word: str
    advice: list[str]


def judge(task: Task, assessment: Assessment, stop_reason: str) -> Verdict:
    """With a condition missing, a small error says nothing: the solution is one of many."""
    error, missing = assessment.error, audit.missing_conditions(task.problem)
    notes = [note[0].upper() + note[1:] for note in (*missing, *assessment.warnings)]
    if stop_reason == "interrupted":
        return Verdict("doubtful", ["The run was interrupted: go on with `bump resume RUN`."])
    if error <= task.tolerance and stop_reason != "diverged":
        return Verdict("doubtful" if missing else "converged", notes)
    word = "doubtful" if error < USELESS and stop_reason != "diverged" else "failed"
    advice = [f"The estimated error {error:.1e} is above the tolerance {task.tolerance:.1e}.", *notes]
    advice += [f"Note that {clash}" for clash in audit.contradictions(task.problem)]
    return Verdict(word, [*advice, ADVICE.get(stop_reason) or _too_small(task)])


def _too_small(task: Task) -> str:
    if task.problem.data:
        return "Noise in the data sets a floor on the error; if there is none, try a larger model."
    if task.settings.grow.enabled:
        return (
            "More bumps stopped helping: raise grow.max_parameters, or look for a singular corner or a jump."
        )
    if task.second_order or task.settings.method.name != "pinn":
        return "The model has reached its limit: raise model.grid (or model.layers), or use grow=on."
    return "This optimizer has reached its limit: try optimizer=gauss_newton."
