"""The paper's Tables 1 and 2: five methods on its four problems, and on advection with walls."""

import math

from bumpcli.reports.console import number
from bumpcli.runs.folder import RunFolder
from bumpcli.studies import paper
from bumpcli.studies.study import TO_THE_END, Cell, Study, decay, duration, seconds_per_step

MINUTES = {"smoke": 1, "quick": 7, "default": 110, "paper": 700}
QUICK_SECONDS = 13  # for each cell
QUICK_POINTS = ["points.interior=3000", "points.boundary=200"]  # the paper's would leave SAPINN 50 steps
# Together these take five times as long as all the others, so only the paper's budget gives them its steps.
LONGEST = {("poisson", "PINN"), *((problem, "SAPINN") for problem in paper.STEPS)}
ADVANTAGES = (
    "Every model has scaled coordinates and residuals, fused kernels, a tuned rate, and units that lie "
    "along the transport where there is one. Bumps and SPINN start from a linear solve for their heights; "
    "the MLP does not, because it does worse from there."
)


def overrides(problem: str, name: str) -> list[str]:
    """A cell, at the paper's steps."""
    model, method = paper.METHODS[name]
    recipe = [f"problem={problem}", f"model={model}", f"method={method}", "optimizer=adam"]
    return [*recipe, *TO_THE_END, f"trainer.steps={paper.STEPS[problem]}"]


def label(problem: str, name: str) -> str:
    return "-".join([problem, *paper.METHODS[name]])


def cell_of(study: Study, problem: str, name: str) -> Cell:
    if study.budget == "quick":
        return timed(study, problem, name)
    return study.run(label(problem, name), overrides(problem, name))


def run(study: Study) -> None:
    left_out = LONGEST if study.budget == "default" else set()
    wanted = [(p, name) for p in paper.STEPS for name in paper.METHODS if (p, name) not in left_out]
    study.cells = len(wanted)
    waiting = [cell for cell in wanted if not study.done(label(*cell))]
    if waiting and study.budget in ("default", "paper"):
        seconds = sum(seconds_per_step(overrides(p, name)) * paper.STEPS[p] for p, name in waiting)
        print(
            f"Timed on this machine, the {len(waiting)} cells left take {duration(seconds / 60)}.", flush=True
        )
    cells = {cell: cell_of(study, *cell) for cell in wanted}
    rows, points = [], []
    for problem in paper.STEPS:
        ran = {name: cell for (p, name), cell in cells.items() if p == problem}
        rows += _rows(problem, ran)
        for counts in dict.fromkeys(map(_points, ran.values())):
            names = ", ".join(name for name, cell in ran.items() if _points(cell) == counts)
            columns = "problem", "methods", "collocation points", "boundary points per side"
            points.append(dict(zip(columns, (problem, names, *counts), strict=True)))
    ranking = {
        "smoke": "Ranked at equal steps, but so few that the errors mean nothing.",
        "quick": f"Ranked at equal time: {QUICK_SECONDS} seconds a cell, or the paper's steps.",
        "default": "Ranked at equal steps, the paper's. The budget `paper` runs the rest too.",
        "paper": "Ranked at equal steps, the paper's.",
    }[study.budget]
    study.publish("table1", "Table 1", rows, ranking, ADVANTAGES, paper.ADVECTION_NOTE)
    study.publish("table2", "Table 2", points)


def timed(study: Study, problem: str, name: str) -> Cell:
    """A cell that stops on the clock, with the rate's whole decay fitted into the steps that it will take."""
    folder, full = RunFolder(study.folder / label(problem, name)), paper.STEPS[problem]
    recipe = overrides(problem, name) + QUICK_POINTS * (paper.METHODS[name][1] == "sapinn")
    if folder.exists:  # a second timing would differ, and the cell would run again
        schedule = f"optimizer.decay_steps={folder.config()['optimizer']['decay_steps']}"
    else:
        schedule = decay(min(full, math.ceil(QUICK_SECONDS / seconds_per_step(recipe))), full)
    return study.run(
        folder.path.name, [*recipe, schedule, f"trainer.max_seconds={QUICK_SECONDS}", "figures=false"]
    )


def _rows(problem: str, cells: dict[str, Cell]) -> list[dict[str, str]]:
    best = min(cells, key=lambda name: cells[name].metrics["rel_l1"] or math.inf)
    columns = {
        "L1 error": "rel_l1",
        "parameters": "n_parameters",
        "steps": "steps",
        "seconds": "train_seconds",
    }
    rows = []
    for name, (error, parameters, seconds) in zip(paper.METHODS, paper.TABLE1[problem], strict=True):
        ours = {column: cells[name].text(key) if name in cells else "" for column, key in columns.items()}
        ours["L1 error"] = ours["L1 error"] + " (best)" * (name == best) if name in cells else "not run"
        theirs = number(error), str(parameters), str(paper.STEPS[problem]), str(seconds)
        titles = (f"paper's {title}" for title in ("error", "parameters", "steps", "seconds"))
        rows.append({"problem": problem, "method": name, **ours, **dict(zip(titles, theirs, strict=True))})
    return rows


def _points(cell: Cell) -> tuple[str, str]:
    return cell.text("interior_points"), cell.text("boundary_points")
