"""Choose the plan for grow=on."""

from bumpcli.patches.adaptive.eigen import EigenPlan
from bumpcli.patches.adaptive.loop import PatchPlan
from bumpcli.patches.adaptive.marching import MarchingPlan
from bumpcli.patches.adaptive.regularised import RegularisedPlan
from bumpcli.patches.adaptive.steady import SteadyPlan
from bumpcli.plans.task import Task
from bumpcli.problems.marches import as_evolution, marches
from bumpcli.problems.solutions import Solution


def adaptive_plan(task: Task, inherited: Solution | None = None) -> PatchPlan:
    if task.problem.eigenvalue:
        return EigenPlan(task)
    if task.problem.data and not task.problem.determined:
        return RegularisedPlan(task, inherited=inherited)
    return (MarchingPlan if marches(as_evolution(task.problem)) else SteadyPlan)(task, inherited=inherited)
