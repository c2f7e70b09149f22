"""Read version 1, which named its records after that release's classes, as version 2."""

from typing import Any

KINDS = {
    "BumpNet": "model/bump", "Spinn": "model/spinn", "Mlp": "model/mlp",
    "GaussNewton": "optimizer/gauss_newton", "Adam": "optimizer/adam", "Lbfgs": "optimizer/lbfgs",
    "Evolving": "method/ednn", "Learning": "method/deeponet",
    "Windows": "windows", "Trajectory": "trajectory", "Operator": "operator", "DeepONet": "branch and trunk",
    "Piece": "network", "Chart": "chart", "Box": "box", "Trainer": "checkpoint", "Descent": "descent",
    "Window": "window", "Closed": "finished window", "Scales": "scales", "Cloud": "points",
    "Champion": "best state", "Spots": "spots",
}  # fmt: skip
RENAMED = {"emphasis": "point_weights", "closed": "finished"}


def upgraded(value: Any, method: str) -> Any:
    """One class, Marching, served pinn, sapinn and fit; `method` says which this run is."""
    if isinstance(value, list):
        return [upgraded(item, method) for item in value]
    if not isinstance(value, dict) or "mapping" not in value:
        return value
    fields = {key: upgraded(item, method) for key, item in value["mapping"].items()}
    if "class" not in value:
        return {"mapping": fields}
    kind = f"method/{method}" if value["class"] == "Marching" else KINDS[value["class"]]
    return {"record": kind, "mapping": {RENAMED.get(key, key): item for key, item in fields.items()}}
