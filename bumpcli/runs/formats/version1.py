"""Read version 1, which named its records after that release's classes, as version 2."""

from typing import Any

from bumpcli.patches.adaptive.choice import adaptive_plan
from bumpcli.patches.adaptive.loop import PatchPlan
from bumpcli.training.trainer import Trainer

KINDS = {
    "BumpNet": "model/bump", "Spinn": "model/spinn", "Mlp": "model/mlp",
    "GaussNewton": "optimizer/gauss_newton", "Adam": "optimizer/adam", "Lbfgs": "optimizer/lbfgs",
    "Evolving": "method/ednn", "Learning": "method/deeponet",
    "Windows": "windows", "Trajectory": "trajectory", "Operator": "operator", "DeepONet": "branch and trunk",
    "Piece": "network", "Chart": "chart", "Box": "box", "Trainer": "checkpoint", "Descent": "descent",
    "Window": "window", "Closed": "finished window", "Scales": "scales", "Cloud": "points",
    "Spots": "spots",
}  # fmt: skip
RENAMED = {"emphasis": "point_weights", "closed": "finished"}
GROWTH = ("round_losses", "work", "so_far", "easing", "champion")  # the state of a mechanism that is gone
DEFAULT_MAX_PARAMETERS = 3_000  # every config held this; it suited one dense network, not a tree


def upgraded(value: Any, method: str) -> Any:
    """One class, Marching, served pinn, sapinn and fit; `method` says which this run is."""
    if isinstance(value, list):
        return [upgraded(item, method) for item in value]
    if not isinstance(value, dict) or "mapping" not in value:
        return value
    fields = {key: upgraded(item, method) for key, item in value["mapping"].items() if key not in GROWTH}
    if "class" not in value:
        return {"mapping": fields}
    kind = f"method/{method}" if value["class"] == "Marching" else KINDS[value["class"]]
    return {"record": kind, "mapping": {RENAMED.get(key, key): item for key, item in fields.items()}}


def upgraded_config(config: dict[str, Any]) -> dict[str, Any]:
    grow = config.get("grow")
    if isinstance(grow, dict) and grow.get("max_parameters") == DEFAULT_MAX_PARAMETERS:
        grow["max_parameters"] = None
    return config


def on_patches(trainer: Trainer) -> Trainer:
    """A run that grew one network goes on as a tree, from that network, with its steps and its history."""
    old = trainer.plan
    if not isinstance(old, PatchPlan):
        trainer.plan = adaptive_plan(old.task, old.solution())
        trainer.plan.steps = old.steps
    return trainer
