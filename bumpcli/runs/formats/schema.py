"""Version 4: every kind of record that a run saves, and its fields. Version 3 has a part of them, and
some others that `version3.py` reads.

These plain names are the file format, and must not change. A class or an attribute may: point its record
at the new name. A new field needs a default. Anything else needs a new version, and a reader for this one.
"""

import importlib
from typing import Any, NamedTuple


class Record(NamedTuple):
    path: str  # module:Class, below bumpcli. It is text, so that a run loads only the classes that it uses.
    fields: str  # as they are saved. `saved=attribute` where the class's own name for one differs.

    def load(self) -> Any:
        module, name = self.path.split(":")
        return getattr(importlib.import_module(f"bumpcli.{module}"), name)

    @property
    def attributes(self) -> dict[str, str]:
        """By saved name."""
        return {field.split("=")[0]: field.split("=")[-1] for field in self.fields.split()}


VERSION = 4
_COLLOCATION = "task window finished=closed steps shortfall"
_WINDOW = "task scales earlier piece constants cloud descent point_weights ascent steps prunings fresh_loss"
_WINDOW += " error_per_residual sampler weighting"
_LEARNING = "task trunk descent trunk_steps net steps solutions solved"
_PATCHES = "task steps record state cuts form form_cause misfit inherited"
_STEADY = f"{_PATCHES} best continuation data_weight calibration calibrated_at changes pollution idle"
RECORDS = {
    # Models, optimizers and methods
    "model/bump": Record(
        "networks.models.bump:Bumps", "weights frame dim outputs sigmoid frozen by_peak scattered"
    ),
    "model/mlp": Record("networks.models.mlp:Mlp", "widths weights scattered"),
    "model/spinn": Record("networks.models.spinn:Spinn", "weights frame dim outputs scattered"),
    "model/module": Record("networks.models.wrapped:Wrapped", "skeleton weights outputs"),
    "skeleton": Record(
        "networks.models.skeleton:Skeleton", "source inputs outputs seed as_trunk shapes fixed fingerprint"
    ),
    "optimizer/gauss_newton": Record("networks.optimizers.gauss_newton:GaussNewton", "damping by_qr ridge"),
    "optimizer/adam": Record(
        "networks.optimizers.adam:Adam", "rate decay decay_steps momentum steps age mean square"
    ),
    "optimizer/lbfgs": Record("networks.optimizers.lbfgs:Lbfgs", "memory moves turns loss gradient"),
    "optimizer/pytorch": Record("networks.optimizers.pytorch:TorchOptimizer", "source scheduling seed state"),
    "component": Record("states:Live", "source state"),
    "method/pinn": Record("networks.methods.pinn.plan:PinnPlan", _COLLOCATION),
    "method/sapinn": Record("networks.methods.sapinn:SapinnPlan", _COLLOCATION),
    "method/fit": Record("networks.methods.fit:FitPlan", _COLLOCATION),
    "method/ednn": Record(
        "networks.methods.ednn.plan:EdnnPlan",
        "task piece descent steps fresh_loss states shortfalls integrator step_size time_steps",
    ),
    "method/deeponet": Record("networks.methods.deeponet.plan:DeepOnetPlan", _LEARNING),
    "method/distill": Record(
        "networks.methods.distill.plan:DistillPlan",
        "task chart constants source_error source_doubts samples fresh sketch steps idle",
    ),
    # Solutions, and their parts
    "windows": Record("networks.models.solutions:Windows", "parts constants"),
    "trajectory": Record(
        "networks.methods.ednn.trajectory:Trajectory", "chart model levels places times states"
    ),
    "operator": Record("networks.methods.deeponet.network:Operator", "chart net"),
    "branch and trunk": Record("networks.methods.deeponet.network:DeepONet", "trunk branch gain mixer mean"),
    "slabs": Record("patches.solution:Slabs", "parts constants"),
    "modes": Record("patches.solution:Modes", "parts constants modes eigenvalues"),
    "patches": Record("patches.solution:Patches", "tree basis coefficients"),
    "tree": Record("patches.tree:Tree", "lo hi depth zone"),
    "basis": Record("patches.basis:Basis", "dim series bells"),
    "bells": Record("patches.basis:Bells", "centres cell side sharpness peak heights"),
    "elements": Record("fem.solution:Elements", "grid values count times orders constants"),
    "element modes": Record(
        "fem.solution:ElementModes", "grid values count times orders constants modes eigenvalues"
    ),
    "element levels": Record("fem.solution:Levels", "grid values"),
    "no elements": Record("fem.solution:Nothing", ""),
    "grid": Record("fem.grid:Grid", "degree points cells domains sides"),
    "network": Record("networks.models.solutions:Piece", "chart model"),
    "chart": Record("networks.models.charts:Chart", "box kinds offset scale stretch walls turn"),
    "box": Record("geometry.boxes:Box", "lo hi"),
    # The state of training
    "checkpoint": Record(
        "training.trainer:Trainer", "plan seconds history stop_reason callbacks loggers logged"
    ),
    "steady loop": Record("patches.adaptive.steady:SteadyPlan", _STEADY),
    "eigenvalue loop": Record(
        "patches.adaptive.eigen:EigenPlan", f"{_STEADY} shift imaginary upper_slices hunts searched_to"
    ),
    "regularised loop": Record(
        "patches.adaptive.regularised:RegularisedPlan",
        f"{_PATCHES} smoothing best best_smoothing best_misfit idle refined checked",
    ),
    "element loop": Record("fem.plan:FemPlan", "task steps record refinements ladder trouble began reached"),
    "many coordinates": Record(
        "networks.many.plan:ManyPlan", "task steps record piece damping draws loss checked calibration"
    ),
    "joint plan": Record("networks.methods.deeponet.plan:JointPlan", _LEARNING),
    "supervised plan": Record("networks.methods.deeponet.supervised:SupervisedPlan", _LEARNING),
    "data set plan": Record("networks.methods.deeponet.from_data:DataSetPlan", _LEARNING),
    "samples": Record("networks.methods.distill.fitting:Samples", "x values weight overlap"),
    "sketch": Record("networks.methods.distill.sketch:Sketch", "shapes heights level"),
    "progress": Record("plans.progress:Progress", "best milestone idle"),
    "answer": Record("plans.progress:Answer", "solution report errors"),
    "check": Record("plans.progress:Report", "error strict worst floor metrics notes doubts"),
    "marching loop": Record("patches.adaptive.marching:MarchingPlan", f"{_PATCHES} current pace rejections"),
    "pace": Record("patches.adaptive.pace:Pace", "strictest loosest times seconds earlier judged late"),
    "slabs so far": Record(
        "patches.adaptive.march:March",
        "local_goal largest slabs richer_slabs estimate worst tolerated singular trouble local "
        "amplifications saturations corner corner_age",
    ),
    "tree so far": Record("patches.adaptive.steady:Candidate", "state data_weight score tail checked"),
    "continuation": Record(
        "patches.adaptive.continuation:Continuation", "viscosity ratio last_solved last_viscosity abandoned"
    ),
    "state": Record("patches.forms:State", "patches constants anchor"),
    "estimate": Record("patches.estimates.enrichment:Estimate", "error square variance stand_in"),
    "descent": Record(
        "networks.optimizers.descent:Descent", "optimizer loss first_loss best best_loss milestone idle"
    ),
    "window": Record("networks.methods.pinn.window:Window", _WINDOW),
    "adaptive window": Record(
        "networks.methods.pinn.adaptive:AdaptiveWindow",
        f"{_WINDOW} stage mobile recent rounds density best milestone milestone_step",
    ),
    "stage": Record("networks.methods.pinn.stages:Stage", "viscosity fading growth"),
    "best network": Record("networks.methods.pinn.adaptive:Best", "piece constants loss"),
    "spots": Record("networks.collocation.points:Spots", "centres spreads points"),
    "finished window": Record("networks.methods.pinn.plan:FinishedWindow", "piece scales cloud"),
    "scales": Record("problems.scales:Scales", "offset size waves transient"),
    "points": Record(
        "networks.collocation.points:Cloud",
        "box time interior boundary seed draw fresh transient crowded spots chosen",
    ),
}
