"""The paper's Tables 1 and 2: five methods on its four problems, and on advection with walls."""

import math
from itertools import product

from bumpcli.reports.console import number
from bumpcli.studies import paper
from bumpcli.studies.cell import Cell, winner
from bumpcli.studies.study import TO_THE_END, Study, decay, duration, seconds_per_step

MINUTES = {"smoke": 1, "quick": 7, "default": 110, "paper": 700}
QUICK_SECONDS = 13  # for each cell
QUICK_POINTS = ["points.interior=3000", "points.boundary=200"]  # the paper's would leave SAPINN 50 steps
# At the paper's steps, SAPINN's wide MLP takes one to two hours a problem.
SHORTENED = {(problem, "SAPINN"): 40 for problem in paper.STEPS if problem != "heat"}  # by this factor
RANKINGS = {
    "smoke": "Ranked at equal steps, but so few that the errors mean nothing.",
    "quick": f"Ranked at equal time: {QUICK_SECONDS} seconds a cell, or the paper's steps.",
    "default": "Ranked at equal steps, the paper's. To save hours, PINN and SAPINN take one seed, and a "
    "shortened cell says what share of the steps it took. The budget `paper` saves neither.",
    "paper": "Ranked at equal steps, the paper's.",
}
WINNER = "A method is marked best only if its worst seed beats the best seed of every other."
ADVANTAGES = (
    "Every model has scaled coordinates and residuals, fused kernels, a tuned rate, and units that lie "
    "along the transport where there is one. Bumps and SPINN start from a linear solve for their heights; "
    "the MLP does not, because it does worse from there."
)


def overrides(problem: str, name: str, shortened: int = 1) -> list[str]:
    """A cell, at the paper's steps or so many times fewer."""
    (model, method), full = paper.METHODS[name], paper.STEPS[problem]
    recipe = [f"problem={problem}", f"model={model}", f"method={method}", "optimizer=adam", *TO_THE_END]
    steps = full // shortened
    return [*recipe, f"trainer.steps={steps}", *[decay(steps, full)] * (steps < full)]


def shortening(study: Study, problem: str, name: str) -> int:
    return SHORTENED.get((problem, name), 1) if study.budget == "default" else 1


def seeds_of(study: Study, name: str) -> int:
    return 1 if study.budget == "default" and paper.METHODS[name][0] == "mlp" else study.seeds


def label(problem: str, name: str) -> str:
    return "-".join([problem, *paper.METHODS[name]])


def cell_of(study: Study, problem: str, name: str) -> Cell:
    if study.budget == "quick":
        return timed(study, problem, name)
    recipe = overrides(problem, name, shortening(study, problem, name))
    return study.run(label(problem, name), recipe, seeds_of(study, name))


def seconds_left(study: Study, problem: str, name: str) -> float:
    folders = (study.folder_of(label(problem, name), seed) for seed in range(seeds_of(study, name)))
    steps = sum(not folder.finished for folder in folders) * paper.STEPS[problem]
    return steps and steps / shortening(study, problem, name) * seconds_per_step(overrides(problem, name))


def run(study: Study) -> None:
    wanted = list(product(paper.STEPS, paper.METHODS))
    study.cells = len(wanted)
    if study.budget in ("default", "paper") and (left := sum(seconds_left(study, *cell) for cell in wanted)):
        print(f"Timed on this machine, the runs that are left take {duration(left / 60)}.", flush=True)
    rows, points = [], []
    for problem in paper.STEPS:
        ran = {name: cell_of(study, problem, name) for name in paper.METHODS}
        rows += _rows(study, problem, ran)
        for counts in dict.fromkeys(map(_points, ran.values())):
            names = ", ".join(name for name, cell in ran.items() if _points(cell) == counts)
            columns = "problem", "methods", "collocation points", "boundary points per side"
            points.append(dict(zip(columns, (problem, names, *counts), strict=True)))
    study.publish("table1", "Table 1", rows, RANKINGS[study.budget], WINNER, ADVANTAGES, paper.ADVECTION_NOTE)
    study.publish("table2", "Table 2", points)


def timed(study: Study, problem: str, name: str) -> Cell:
    """A cell that stops on the clock, with the rate's whole decay fitted into the steps that it will take."""
    folder, full = study.folder_of(label(problem, name)), paper.STEPS[problem]
    recipe = overrides(problem, name) + QUICK_POINTS * (paper.METHODS[name][1] == "sapinn")
    if folder.exists:  # a second timing would differ, and the cell would run again
        schedule = f"optimizer.decay_steps={folder.config()['optimizer']['decay_steps']}"
    else:
        schedule = decay(min(full, math.ceil(QUICK_SECONDS / seconds_per_step(recipe))), full)
    return study.run(
        folder.path.name, [*recipe, schedule, f"trainer.max_seconds={QUICK_SECONDS}", "figures=false"]
    )


def _rows(study: Study, problem: str, cells: dict[str, Cell]) -> list[dict[str, str]]:
    best = winner(cells, "rel_l1")
    columns = {
        "L1 error": "rel_l1",
        "parameters": "n_parameters",
        "steps": "steps",
        "seconds": "train_seconds",
    }
    rows = []
    for name, (error, parameters, seconds) in zip(paper.METHODS, paper.TABLE1[problem], strict=True):
        ours = {column: cells[name].text(key) for column, key in columns.items()}
        fewer = shortening(study, problem, name)
        ours["L1 error"] += f" (at 1/{fewer} of the steps)" * (fewer > 1) + " (best)" * (name == best)
        theirs = number(error), str(parameters), str(paper.STEPS[problem]), str(seconds)
        titles = (f"paper's {title}" for title in ("error", "parameters", "steps", "seconds"))
        rows.append({"problem": problem, "method": name, **ours, **dict(zip(titles, theirs, strict=True))})
    return rows


def _points(cell: Cell) -> tuple[str, str]:
    return cell.text("interior_points"), cell.text("boundary_points")
