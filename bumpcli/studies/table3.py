"""The paper's Table 3: EDNN on the heat equation in the plane."""

from pathlib import Path

from bumpcli.reports.canvas import panels
from bumpcli.reports.console import number
from bumpcli.runs.folder import RunFolder
from bumpcli.runs.scoring import Comparison
from bumpcli.studies import paper
from bumpcli.studies.cell import Cell, Run, seconds, spread
from bumpcli.studies.study import Study

MINUTES = {"smoke": 1, "quick": 2, "default": 2, "paper": 30}
BUDGETS = {
    "smoke": ["points.interior=64", "method.step_tolerance=1e-2"],
    "paper": ["optimizer=adam", f"trainer.steps={paper.EDNN_STEPS}", "trainer.patience=0"],
}
RANKING = "Ranked at neither equal steps nor equal time: both models follow the same rules for when to stop."


def cell_of(study: Study, model: str) -> Cell:
    overrides = ["problem=heat2d", "method=ednn", f"model={model}", *BUDGETS.get(study.budget, [])]
    return study.run(f"heat2d-{model}", overrides)


def _phases(run: Run) -> tuple[float, float]:
    """The seconds of the fit, and of the evolution."""
    history = run.history()
    fitting = history["seconds"][history["t"].isna()].max()
    return fitting, run.metrics["train_seconds"] - fitting


def draw_errors(cells: dict[str, Cell], path: Path) -> None:
    """Each method's error over time, for its first seed."""
    with panels(path, 1, 1, "EDNN on the heat equation", width=5.5) as ((axes,),):
        for name, cell in cells.items():
            folder = RunFolder(cell.runs[0].path)
            job = folder.job()
            comparison = Comparison.of(job, folder.solution(job))
            if comparison and (curve := comparison.over_time()):
                axes.semilogy(*curve, label=name)
        axes.set(xlabel="t", ylabel="relative L2 error")
        axes.legend()


def run(study: Study) -> None:
    study.cells, rows = 2, []
    cells = {}
    for (name, figures), model in zip(paper.TABLE3.items(), ("bump", "mlp"), strict=True):
        cell = cells[name] = cell_of(study, model)
        ours = [cell.text(key) for key in ("rel_l2_final", "n_parameters", "n_evolving")]
        ours += [spread(phase, seconds) for phase in zip(*map(_phases, cell.runs), strict=True)]
        columns = ("L2 error at t = 1", "parameters", "evolving", "fit seconds", "evolution seconds")
        theirs = {
            f"paper's {column}": number(figure) for column, figure in zip(columns, figures, strict=True)
        }
        rows.append({"method": name, **dict(zip(columns, ours, strict=True)), **theirs})
    draw_errors(cells, study.folder / "ednn_errors.png")
    study.publish("table3", "Table 3", rows, RANKING)
