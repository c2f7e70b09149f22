"""From the paper's recipe as printed to ours, one change at a time, and the fewest changes that suffice."""

import statistics
from typing import Any

from bumpcli.jobs.compose import compose
from bumpcli.plans.task import Task
from bumpcli.problems.scales import transport
from bumpcli.reports.console import number
from bumpcli.runs.config import Job
from bumpcli.studies import paper, table1
from bumpcli.studies.cell import Cell
from bumpcli.studies.study import Study, decay

MINUTES = {"smoke": 1, "quick": 9, "default": 55, "paper": 55}
QUICK_STEPS = 4_000  # of a rung; the fewest changes always take the paper's
NEAR = 3  # times the paper's error
PRINTED = "as printed"
OURS = "ours"
RIVALS = "Bump-SAPINN", "SPINN"
IDLE = "does not act"
# In the order of the rungs. Each switch comes after those that it rests on.
SWITCHES = (
    "recipe.scale_coordinates",
    "recipe.scale_unknowns",
    "recipe.scale_residuals",
    "recipe.soft_start",
    "recipe.overhang",
    "recipe.solve_heights",
    "recipe.turn",
    "recipe.log_time",
    "recipe.redraw",
    "recipe.momentum",
)
TUNED = "optimizer.rate", "method.condition_weight"
# The shortest lists that a search found. A switch that another one rests on is listed too.
FEWEST = {
    "advection": ["model.sides=4", "method.condition_weight=100"],
    "advection_walls": ["model.sides=3", "method.condition_weight=100"],
    "heat": [
        "recipe.scale_coordinates=true",
        "recipe.soft_start=true",
        "recipe.scale_residuals=true",
        "recipe.log_time=true",
    ],
    "helmholtz": ["recipe.redraw=true"],
    "poisson": ["recipe.scale_coordinates=true", "recipe.soft_start=true", "method.condition_weight=1000"],
}

Ends = dict[str, Cell]  # the first rung and the last, by the name of their recipe


def printed(problem: str) -> list[str]:
    return [*table1.overrides(problem, "Bump-PINN"), "experiment=literal"]


def task_of(overrides: list[str]) -> Task:
    return Job.of(compose(overrides)).task


def tuned(task: Task) -> dict[str, Any]:
    """The values that the settings of TUNED take in a run."""
    rate = getattr(task.optimizer, "rate", None) or task.tuning.rate
    weight = task.settings.method.condition_weight or 1
    return dict(zip(TUNED, (rate, weight), strict=True))


def changes(problem: str) -> dict[str, Any]:
    """Each setting in which our recipe acts otherwise than the printed one, with our value."""
    theirs = task_of(printed(problem))
    ours = task_of(table1.overrides(problem, "Bump-PINN"))
    acts = {
        "recipe.turn": transport(ours.problem, ours.scales) is not None,
        "recipe.log_time": bool(ours.scales.transient),
        "recipe.redraw": ours.redraw_every > 0,
    }
    switches = {key: "true" for key in SWITCHES if acts.get(key, True)}
    values = {key: value for key, value in tuned(ours).items() if value != tuned(theirs)[key]}
    return switches | values


def rungs(problem: str) -> dict[str, list[str]]:
    """The overrides of each rung, by the setting that it changes. A rung keeps the changes before it."""
    overrides = printed(problem)
    found = {PRINTED: overrides}
    for key, value in changes(problem).items():
        overrides = [*overrides, f"{key}={value}"]
        found[key] = overrides
    return found


def run(study: Study) -> None:
    ladders = {problem: rungs(problem) for problem in paper.STEPS}
    study.cells = sum(map(len, ladders.values())) + len(FEWEST) + 2 * len(RIVALS) * len(ladders)
    bumps = _climb(study, ladders)
    _ends(study, bumps)
    _fewest(study)


def _cell(study: Study, problem: str, name: str, overrides: list[str]) -> Cell:
    if study.budget == "quick":
        overrides = [*overrides, f"trainer.steps={QUICK_STEPS}", decay(QUICK_STEPS, paper.STEPS[problem])]
    return study.run(name.replace(" ", "_"), [*overrides, "figures=false"])


def _climb(study: Study, ladders: dict[str, dict[str, list[str]]]) -> dict[str, Ends]:
    ends = {}
    rows = {key: {"change": key} | dict.fromkeys(ladders, IDLE) for key in (PRINTED, *SWITCHES, *TUNED)}
    steps = {"change": "steps of each rung"}
    for problem, ladder in ladders.items():
        cells = []
        for key, overrides in ladder.items():
            cell = _cell(study, problem, f"{problem}-{key.split('.')[-1]}", overrides)
            rows[key][problem] = cell.text("rel_l1")
            cells.append(cell)
        steps[problem] = cells[-1].text("steps")
        ends[problem] = {PRINTED: cells[0], OURS: cells[-1]}
    study.publish(
        "ladder",
        "From the printed recipe to ours",
        [*rows.values(), steps],
        "Relative L1 errors of Bump-PINN, ranked at equal steps. Each row keeps the changes above it, and "
        "the last has the settings of Table 1.",
        f'A rung that "{IDLE}" is skipped: the problem has no transport to turn along, or no fast transient, '
        "or our recipe keeps the printed value.",
    )
    return ends


def _ends(study: Study, bumps: dict[str, Ends]) -> None:
    """Whether a verdict on another method rests on our changes."""
    rows = []
    for problem, ends in bumps.items():
        points = task_of(printed(problem)).settings.points
        same = [f"points.interior={points.interior}", f"points.boundary={points.boundary}"]
        for recipe, experiment in {PRINTED: ["experiment=literal"], OURS: []}.items():
            row = {"problem": problem, "recipe": recipe, "Bump-PINN": ends[recipe].text("rel_l1")}
            for method in RIVALS:
                name = f"{table1.label(problem, method)}-{recipe}"
                overrides = [*table1.overrides(problem, method), *experiment, *same]
                row[method] = _cell(study, problem, name, overrides).text("rel_l1")
            rows.append(row)
    study.publish(
        "ends",
        "Other methods at both ends of the ladder",
        rows,
        "Relative L1 errors, at the steps of the rungs, and with as many points as Bump-PINN has. "
        "Self-adaptive weights keep their points, even in our recipe.",
    )


def _fewest(study: Study) -> None:
    rows = []
    for problem, changed in FEWEST.items():
        cell = study.run(f"{problem}-fewest", [*printed(problem), *changed, "figures=false"])
        papers = paper.TABLE1[problem][0][0]
        near = statistics.median(cell.errors("rel_l1")) <= NEAR * papers
        rows.append(
            {
                "problem": problem,
                "changes": str(len(changed)),
                "steps": cell.text("steps"),
                "seeds": str(study.seeds),
                "L1 error": cell.text("rel_l1"),
                "paper's error": number(papers),
                f"within {NEAR} times": "yes" if near else "no",
                "settings": " ".join(changed),
            }
        )
    study.publish(
        "fewest",
        "The fewest changes",
        rows,
        "Bump-PINN with these settings on top of experiment=literal. They are the fewest that a search "
        "found, which does not prove that no fewer will do.",
        paper.ADVECTION_NOTE,
    )
