"""Every model, optimizer and method, by the name that conf/ gives it.

To add one, write its file and its YAML, and enter it here. An entry is also its record in a saved run
(see runs/formats/schema.py). Classes are named as text, so a run loads only those that it uses.
"""

import importlib
from typing import Any, NamedTuple


class Record(NamedTuple):
    path: str  # module:Class, below bumpcli
    fields: str  # as they are saved. `saved=attribute` where the class's own name for one differs.

    def load(self) -> Any:
        module, name = self.path.split(":")
        return getattr(importlib.import_module(f"bumpcli.{module}"), name)

    @property
    def attributes(self) -> dict[str, str]:
        """By saved name."""
        return {field.split("=")[0]: field.split("=")[-1] for field in self.fields.split()}


_COLLOCATION = "task window finished=closed steps shortfall"

MODELS = {
    "bump": Record("networks.models.bump:Bumps", "weights frame dim outputs"),
    "mlp": Record("networks.models.mlp:Mlp", "widths weights"),
    "legendre": Record("networks.models.legendre:Legendre", ""),
    "spinn": Record("networks.models.spinn:Spinn", "weights frame dim outputs"),
}
OPTIMIZERS = {
    "gauss_newton": Record("networks.optimizers.gauss_newton:GaussNewton", "damping by_qr"),
    "adam": Record("networks.optimizers.adam:Adam", "rate decay decay_steps momentum steps age mean square"),
    "lbfgs": Record("networks.optimizers.lbfgs:Lbfgs", "memory moves turns loss gradient"),
}
METHODS = {
    "pinn": Record("networks.methods.pinn.plan:PinnPlan", _COLLOCATION),
    "sapinn": Record("networks.methods.sapinn:SapinnPlan", _COLLOCATION),
    "ednn": Record(
        "networks.methods.ednn.plan:EdnnPlan",
        "task piece descent steps fresh_loss states shortfalls integrator step_size time_steps",
    ),
    "deeponet": Record(
        "networks.methods.deeponet.plan:DeepOnetPlan",
        "task trunk descent trunk_steps net steps solutions solved",
    ),
    "fit": Record("networks.methods.fit:FitPlan", _COLLOCATION),
    "distill": Record(
        "networks.methods.distill.plan:DistillPlan",
        "task chart constants source_error source_doubts samples fresh sketch steps idle",
    ),
}
