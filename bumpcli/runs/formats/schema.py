"""Version 3: every kind of record that a run saves, and its fields.

These plain names are the file format, and must not change. A class or an attribute may: point its record
at the new name. A new field needs a default. Anything else needs a new version, and a reader for this one.
"""

from bumpcli.registry import METHODS, MODELS, OPTIMIZERS, Record

VERSION = 3
_ADAPTIVE = "task state cuts form steps misfit inherited"
_STEADY = f"{_ADAPTIVE} best checked closing continuation data_weight calibration changes"
_STEADY += " pollution idle failed_checks"
RECORDS = {
    **{f"model/{name}": record for name, record in MODELS.items()},
    **{f"optimizer/{name}": record for name, record in OPTIMIZERS.items()},
    **{f"method/{name}": record for name, record in METHODS.items()},
    # Solutions, and their parts
    "windows": Record("networks.models.solutions:Windows", "parts constants"),
    "trajectory": Record(
        "networks.methods.ednn.trajectory:Trajectory", "chart model levels places times states"
    ),
    "operator": Record("networks.methods.deeponet.network:Operator", "chart net"),
    "branch and trunk": Record("networks.methods.deeponet.network:DeepONet", "trunk branch gain mixer"),
    "slabs": Record("patches.solution:Slabs", "parts constants"),
    "modes": Record("patches.solution:Modes", "parts constants modes eigenvalues"),
    "patches": Record("patches.solution:Patches", "tree basis coefficients"),
    "tree": Record("patches.tree:Tree", "lo hi depth zone"),
    "basis": Record("patches.basis:Basis", "dim series bells"),
    "bells": Record("patches.basis:Bells", "centres cell side sharpness peak heights"),
    "network": Record("networks.models.solutions:Piece", "chart model"),
    "chart": Record("networks.models.charts:Chart", "box kinds offset scale stretch walls turn"),
    "box": Record("problems.geometry.boxes:Box", "lo hi"),
    # The state of training
    "checkpoint": Record("training.trainer:Trainer", "plan seconds history stop_reason"),
    "steady plan": Record("adaptive.steady:SteadyPlan", _STEADY),
    "eigenvalue plan": Record(
        "adaptive.eigen:EigenPlan", f"{_STEADY} shift imaginary upper_slices hunts searched_to"
    ),
    "regularised plan": Record(
        "adaptive.regularised:RegularisedPlan",
        f"{_ADAPTIVE} smoothing best best_smoothing best_misfit idle refined final report",
    ),
    "joint plan": Record("networks.methods.deeponet.plan:JointPlan", METHODS["deeponet"].fields),
    "supervised plan": Record(
        "networks.methods.deeponet.supervised:SupervisedPlan", METHODS["deeponet"].fields
    ),
    "samples": Record("networks.methods.distill.fitting:Samples", "x values weight overlap"),
    "sketch": Record("networks.methods.distill.sketch:Sketch", "shapes heights level"),
    "report": Record("estimates.report:Report", "error strict worst floor metrics notes doubts local"),
    "marching plan": Record("adaptive.marching:MarchingPlan", f"{_ADAPTIVE} current best rejections idle"),
    "march": Record(
        "adaptive.marching:March",
        "local_goal largest slabs richer_slabs estimate worst tolerated singular trouble report local "
        "amplifications saturations corner corner_age",
    ),
    "candidate": Record("adaptive.steady:Candidate", "state data_weight score tail report"),
    "continuation": Record(
        "adaptive.continuation:Continuation", "viscosity ratio last_solved last_viscosity abandoned"
    ),
    "state": Record("patches.forms:State", "patches constants anchor"),
    "estimate": Record("estimates.enrichment:Estimate", "error square variance stand_in"),
    "descent": Record(
        "networks.optimizers.descent:Descent", "optimizer loss first_loss best best_loss milestone idle"
    ),
    "window": Record(
        "networks.methods.pinn.window:Window",
        "task scales earlier piece constants cloud descent point_weights ascent steps prunings fresh_loss "
        "error_per_residual",
    ),
    "spots": Record("networks.collocation.points:Spots", "centres spreads points"),
    "finished window": Record("networks.methods.pinn.plan:FinishedWindow", "piece scales cloud"),
    "scales": Record("problems.scales:Scales", "offset size waves transient"),
    "points": Record(
        "networks.collocation.points:Cloud",
        "box time interior boundary seed draw fresh transient crowded spots",
    ),
}
