"""The paper's Table 4: DeepONet on reaction and diffusion."""

from bumpcli.reports.console import number
from bumpcli.studies import paper
from bumpcli.studies.cell import Cell
from bumpcli.studies.study import Study

MINUTES = {"smoke": 1, "quick": 4, "default": 4, "paper": 100}
BUDGETS = {
    "smoke": ["method.functions=50", "method.test_functions=3"],
    "paper": [f"trainer.steps={paper.DEEPONET_STEPS}", "optimizer.decay_steps=2000"],
}
NOTES = "Ranked at equal steps.", "The paper's 25,600 is the MLP's trunk and branch together."


def cell_of(study: Study, model: str) -> Cell:
    overrides = ["problem=rd", "method=deeponet", f"model={model}", *BUDGETS.get(study.budget, [])]
    return study.run(f"rd-{model}", overrides)


def run(study: Study) -> None:
    study.cells, rows = 2, []
    for (name, (error, trunk, seconds)), model in zip(paper.TABLE4.items(), ("bump", "mlp"), strict=True):
        cell = cell_of(study, model)
        keys = {
            "test MSE": "mse",
            "trunk": "trunk_parameters",
            "branch": "branch_parameters",
            "steps": "steps",
            "seconds": "train_seconds",
        }
        theirs = {
            "paper's test error": number(error),
            "paper's trunk": str(trunk),
            "paper's seconds": str(seconds),
        }
        rows.append({"method": name, **{column: cell.text(key) for column, key in keys.items()}, **theirs})
    study.publish("table4", "Table 4", rows, *NOTES)
