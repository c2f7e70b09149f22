"""Version 2: every kind of record that a run saves, and its fields.

These plain names are the file format, and must not change. A class or an attribute may: point its record
at the new name. A new field needs a default. Anything else needs a new version, and a reader for this one.
"""

from bumpcli.registry import METHODS, MODELS, OPTIMIZERS, Record

VERSION = 2
RECORDS = {
    **{f"model/{name}": record for name, record in MODELS.items()},
    **{f"optimizer/{name}": record for name, record in OPTIMIZERS.items()},
    **{f"method/{name}": record for name, record in METHODS.items()},
    # Solutions, and their parts
    "windows": Record("models.solutions:Windows", "parts constants"),
    "trajectory": Record("methods.ednn.trajectory:Trajectory", "chart model levels places times states"),
    "operator": Record("methods.deeponet.network:Operator", "chart net"),
    "branch and trunk": Record("methods.deeponet.network:DeepONet", "trunk branch gain mixer"),
    "network": Record("models.solutions:Piece", "chart model"),
    "chart": Record("models.charts:Chart", "box kinds offset scale stretch walls"),
    "box": Record("problems.geometry.shapes:Box", "lo hi"),
    # The state of training
    "checkpoint": Record("training.trainer:Trainer", "plan seconds history stop_reason"),
    "descent": Record(
        "optimizers.descent:Descent", "optimizer loss first_loss best best_loss milestone idle"
    ),
    "window": Record(
        "methods.pinn.window:Window",
        "task scales earlier piece constants cloud descent point_weights ascent steps prunings fresh_loss "
        "error_per_residual work so_far easing champion",
    ),
    "best state": Record("methods.pinn.window:Champion", "model constants cloud loss"),
    "spots": Record("collocation.points:Spots", "centres spreads points"),
    "finished window": Record("methods.pinn.plan:FinishedWindow", "piece scales cloud"),
    "scales": Record("collocation.scales:Scales", "offset size waves transient"),
    "points": Record(
        "collocation.points:Cloud", "box time interior boundary seed draw fresh transient crowded spots"
    ),
}
