"""The paper's Tables 1 and 2: five methods on its four problems, and on advection with walls."""

import math
from dataclasses import replace

from bumpcli.jobs import pipeline
from bumpcli.reports.console import number
from bumpcli.runs.folder import RunFolder
from bumpcli.studies import paper
from bumpcli.studies.study import TO_THE_END, Cell, Study, decay, seconds_per_step

MARGIN = 1.03  # a baseline is planned to take this much longer than its bump counterpart
LEAST_SECONDS = 15


def _overrides(problem: str, name: str) -> list[str]:
    model, method = paper.METHODS[name]
    return [f"problem={problem}", f"model={model}", f"method={method}", "optimizer=adam", *TO_THE_END]


def run(study: Study) -> None:
    study.cells = len(paper.STEPS) * len(paper.METHODS)
    if study.budget == "paper":
        print("Timing a few steps of each cell.", flush=True)
        seconds = sum(
            seconds_per_step(_overrides(p, name)) * steps
            for p, steps in paper.STEPS.items()
            for name in paper.METHODS
        )
        print(f"From scratch, this will take about {seconds / 3600:.1f} hours on this machine.", flush=True)
    rows, points = [], []
    for problem, full in paper.STEPS.items():
        cells: dict[str, Cell] = {}
        for name, (model, method) in paper.METHODS.items():
            label, overrides = f"{problem}-{model}-{method}", _overrides(problem, name)
            if model == "bump" or study.budget != "default":
                cells[name] = study.run(label, [*overrides, f"trainer.steps={full}"])
            else:
                rival = cells["Bump-SAPINN" if method == "sapinn" else "Bump-PINN"]
                cells[name] = _shortened(study, label, overrides, full, rival.metrics["train_seconds"])
        best = min(cells, key=lambda name: cells[name].metrics["rel_l1"] or math.inf)
        for (name, cell), (error, parameters, seconds) in zip(
            cells.items(), paper.TABLE1[problem], strict=True
        ):
            rows.append({
                "problem": problem,
                "method": name,
                "L1 error": cell.text("rel_l1") + " (best)" * (name == best),
                "parameters": cell.text("n_parameters"),
                "steps": cell.text("steps") + " †" * (cell.metrics["steps"] < full),
                "seconds": cell.text("train_seconds"),
                "paper's error": number(error),
                "paper's parameters": str(parameters),
                "paper's steps": str(full),
                "paper's seconds": str(seconds),
            })  # fmt: skip
        for counts in dict.fromkeys(_points(cell) for cell in cells.values()):
            names = ", ".join(name for name, cell in cells.items() if _points(cell) == counts)
            points.append(
                {
                    "problem": problem,
                    "methods": names,
                    "collocation points": counts[0],
                    "boundary points per side": counts[1],
                }
            )
    study.publish(
        "table1", "Table 1", rows, "† Shortened: fewer steps than the paper's.", paper.ADVECTION_NOTE
    )
    study.publish("table2", "Table 2", points)


def _points(cell: Cell) -> tuple[str, str]:
    return cell.text("interior_points"), cell.text("boundary_points")


def _shortened(study: Study, label: str, overrides: list[str], full: int, seconds: float) -> Cell:
    """A complete, shorter schedule that takes at least `seconds`. If it ends too soon, it goes on."""
    folder, wanted = RunFolder(study.folder / label), MARGIN * max(seconds, LEAST_SECONDS)
    if folder.exists:
        steps, every = folder.config()["trainer"]["steps"], folder.config()["optimizer"]["decay_steps"]
        overrides = [*overrides, f"optimizer.decay_steps={every}"]
    else:
        steps = min(full, math.ceil(wanted / seconds_per_step(overrides)))
        overrides = [*overrides, decay(steps, full)]
    cell = study.run(label, [*overrides, f"trainer.steps={steps}"])
    while steps < full and cell.metrics["train_seconds"] < seconds and not cell.diverged:
        steps = min(full, math.ceil(steps * wanted / cell.metrics["train_seconds"]))
        cell = replace(cell, metrics=pipeline.resume(folder.path, {"steps": steps}))
    study.failed |= cell.diverged
    return cell
