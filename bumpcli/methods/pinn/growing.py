"""Choose the plan for grow=on."""

from bumpcli.methods.pinn.adaptive import AdaptivePlan
from bumpcli.methods.pinn.eigen import EigenPlan
from bumpcli.methods.pinn.evolutions import as_evolution, marches
from bumpcli.methods.pinn.marching import MarchingPlan
from bumpcli.methods.pinn.regularised import RegularisedPlan
from bumpcli.methods.pinn.steady import SteadyPlan
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution


def adaptive_plan(task: Task, inherited: Solution | None = None) -> AdaptivePlan:
    if task.problem.eigenvalue:
        return EigenPlan.start(task)
    if task.problem.data and not task.problem.determined:
        return RegularisedPlan.start(task, inherited)
    return (MarchingPlan if marches(as_evolution(task.problem)) else SteadyPlan).start(task, inherited)
