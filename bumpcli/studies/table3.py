"""The paper's Table 3: EDNN on the heat equation in the plane."""

from bumpcli.reports.console import number
from bumpcli.studies import paper
from bumpcli.studies.study import Study


def run(study: Study) -> None:
    study.cells = 2
    budget = {
        "smoke": ["points.interior=64", "method.step_tolerance=1e-2"],
        "default": [],
        "paper": ["optimizer=adam", "trainer.steps=40000", "trainer.patience=0"],
    }[study.budget]
    rows = []
    for (name, figures), model in zip(paper.TABLE3.items(), ("bump", "mlp"), strict=True):
        overrides = ["problem=heat2d", "method=ednn", f"model={model}", *budget]
        study.announce(overrides, 40_000)
        cell = study.run(f"heat2d-{model}", overrides)
        history = cell.history()
        fitting = history["seconds"][history["t"].isna()].max()
        ours = [cell.text(key) for key in ("rel_l2_final", "n_parameters", "n_evolving")]
        ours += [f"{fitting:.1f}", f"{cell.metrics['train_seconds'] - fitting:.1f}"]
        columns = ("L2 error at t = 1", "parameters", "evolving", "fit seconds", "evolution seconds")
        theirs = {
            f"paper's {column}": number(figure) for column, figure in zip(columns, figures, strict=True)
        }
        rows.append({"method": name, **dict(zip(columns, ours, strict=True)), **theirs})
    study.publish("table3", "Table 3", rows)
