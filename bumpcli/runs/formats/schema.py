"""Version 2: every kind of record that a run saves, and its fields.

These plain names are the file format, and must not change. A class or an attribute may: point its record
at the new name. A new field needs a default. Anything else needs a new version, and a reader for this one.
"""

from bumpcli.registry import METHODS, MODELS, OPTIMIZERS, Record

VERSION = 2
_ADAPTIVE = "task state work steps misfit inherited"
RECORDS = {
    **{f"model/{name}": record for name, record in MODELS.items()},
    **{f"optimizer/{name}": record for name, record in OPTIMIZERS.items()},
    **{f"method/{name}": record for name, record in METHODS.items()},
    # Solutions, and their parts
    "windows": Record("models.solutions:Windows", "parts constants"),
    "trajectory": Record("methods.ednn.trajectory:Trajectory", "chart model levels places times states"),
    "operator": Record("methods.deeponet.network:Operator", "chart net"),
    "branch and trunk": Record("methods.deeponet.network:DeepONet", "trunk branch gain mixer"),
    "slabs": Record("patches.solution:Slabs", "parts constants"),
    "modes": Record("patches.solution:Modes", "parts constants modes eigenvalues"),
    "patches": Record("patches.solution:Patches", "tree basis coefficients"),
    "tree": Record("patches.tree:Tree", "lo hi depth zone"),
    "basis": Record("patches.basis:Basis", "dim series bells"),
    "bells": Record("patches.basis:Bells", "centres cell side sharpness peak heights"),
    "network": Record("models.solutions:Piece", "chart model"),
    "chart": Record("models.charts:Chart", "box kinds offset scale stretch walls turn"),
    "box": Record("problems.geometry.shapes:Box", "lo hi"),
    # The state of training
    "checkpoint": Record("training.trainer:Trainer", "plan seconds history stop_reason"),
    "steady plan": Record(
        "methods.pinn.steady:SteadyPlan",
        f"{_ADAPTIVE} best continuation data_weight calibration checked_score idle failed_checks noise_error",
    ),
    "regularised plan": Record(
        "methods.pinn.regularised:RegularisedPlan",
        f"{_ADAPTIVE} smoothing best best_smoothing best_misfit idle refined final",
    ),
    "eigenvalue plan": Record(
        "methods.pinn.eigen:EigenPlan",
        f"{_ADAPTIVE} vectors values shift indicated calibration best best_score error last_error "
        "failed_checks imaginary",
    ),
    "joint plan": Record("methods.deeponet.plan:JointPlan", METHODS["deeponet"].fields),
    "samples": Record("methods.distill.fitting:Samples", "x values weight overlap"),
    "sketch": Record("methods.distill.sketch:Sketch", "shapes heights level"),
    "findings": Record("estimates.findings:Findings", "floor metrics notes doubts"),
    "marching plan": Record("methods.pinn.marching:MarchingPlan", f"{_ADAPTIVE} current best windows"),
    "pass": Record(
        "methods.pinn.marching:Pass",
        "planned_goal local_goal started largest slabs richer_slabs richer estimate affordable worst loosened"
        " singular unmet halvings tolerated shortest_slabs daring",
    ),
    "best state": Record("methods.pinn.steady:Best", "state data_weight score estimate findings richer"),
    "continuation": Record(
        "methods.pinn.continuation:Continuation", "viscosity ratio last_solved last_viscosity abandoned"
    ),
    "state": Record("patches.newton:State", "patches constants anchor"),
    "work": Record("patches.newton:Work", "seconds factored"),
    "estimate": Record("estimates.enrichment:Estimate", "error square variance stand_in"),
    "descent": Record(
        "optimizers.descent:Descent", "optimizer loss first_loss best best_loss milestone idle"
    ),
    "window": Record(
        "methods.pinn.window:Window",
        "task scales earlier piece constants cloud descent point_weights ascent steps prunings fresh_loss "
        "error_per_residual",
    ),
    "spots": Record("collocation.points:Spots", "centres spreads points"),
    "finished window": Record("methods.pinn.plan:FinishedWindow", "piece scales cloud"),
    "scales": Record("collocation.scales:Scales", "offset size waves transient"),
    "points": Record(
        "collocation.points:Cloud", "box time interior boundary seed draw fresh transient crowded spots"
    ),
}
