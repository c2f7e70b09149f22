"""The paper's Table 4: DeepONet on reaction and diffusion."""

from bumpcli.reports.console import number
from bumpcli.studies import paper
from bumpcli.studies.study import Study


def run(study: Study) -> None:
    study.cells = 2
    budget = {
        "smoke": ["method.functions=50", "method.test_functions=3"],
        "default": [],
        "paper": ["trainer.steps=120000", "optimizer.decay_steps=2000"],
    }[study.budget]
    rows = []
    for (name, (error, trunk, seconds)), model in zip(paper.TABLE4.items(), ("bump", "mlp"), strict=True):
        overrides = ["problem=rd", "method=deeponet", f"model={model}", *budget]
        study.announce(overrides, 120_000)
        cell = study.run(f"rd-{model}", overrides)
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
    study.publish("table4", "Table 4", rows, "The paper's 25,600 is the MLP's trunk and branch together.")
