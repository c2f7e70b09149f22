"""Choose the plan for grow=on."""

from bumpcli.adaptive.eigen import EigenPlan
from bumpcli.adaptive.evolutions import as_evolution, marches
from bumpcli.adaptive.loop import AdaptivePlan
from bumpcli.adaptive.marching import MarchingPlan
from bumpcli.adaptive.regularised import RegularisedPlan
from bumpcli.adaptive.steady import SteadyPlan
from bumpcli.plans.task import Task
from bumpcli.problems.solutions import Solution


def adaptive_plan(task: Task, inherited: Solution | None = None) -> AdaptivePlan:
    if task.problem.eigenvalue:
        return EigenPlan(task)
    if task.problem.data and not task.problem.determined:
        return RegularisedPlan(task, inherited=inherited)
    return (MarchingPlan if marches(as_evolution(task.problem)) else SteadyPlan)(task, inherited=inherited)
