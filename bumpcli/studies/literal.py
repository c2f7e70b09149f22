"""The paper's recipe as printed, at its full steps, beside ours. Our cells are those of the other studies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bumpcli.reports.console import number
from bumpcli.studies import paper, table1, table3, table4
from bumpcli.studies.cell import Cell
from bumpcli.studies.study import Study, decay

MINUTES = {"smoke": 1, "quick": 6, "default": 20, "paper": 60}
QUICK_SHARE = 0.1  # of the paper's steps
RANKING = "Each recipe runs to its own end, so this ranks at neither equal steps nor equal time."


class Pair(NamedTuple):
    problem: str
    method: str
    measure: str  # a key of the metrics
    papers: float
    steps: int
    overrides: list[str]
    home: str  # the study that has our recipe's cell
    ours: Callable[[Study], Cell]


def _pairs(budget: str) -> list[Pair]:
    smoke = budget == "smoke"
    pinns = [
        Pair(
            p,
            "Bump-PINN",
            "rel_l1",
            paper.TABLE1[p][0][0],
            steps,
            table1.overrides(p, "Bump-PINN"),
            "table1",
            partial(table1.cell_of, problem=p, name="Bump-PINN"),
        )
        for p, steps in paper.STEPS.items()
    ]
    ednn = ["problem=heat2d", "method=ednn", *table3.BUDGETS["smoke"] * smoke]
    deeponet = ["problem=rd", "method=deeponet", *table4.BUDGETS["smoke"] * smoke]
    return [
        *pinns,
        Pair(
            "heat2d",
            "Bump-EDNN",
            "rel_l2_final",
            paper.TABLE3["Bump-EDNN"][0],
            paper.EDNN_STEPS,
            ednn,
            "table3",
            partial(table3.cell_of, model="bump"),
        ),
        Pair(
            "rd",
            "Bump-DeepONet",
            "mse",
            paper.TABLE4["Bump-DeepONet"][0],
            paper.DEEPONET_STEPS,
            deeponet,
            "table4",
            partial(table4.cell_of, model="bump"),
        ),
    ]


def run(study: Study) -> None:
    pairs, rows = _pairs(study.budget), []
    study.cells = 2 * len(pairs)
    for pair in pairs:
        steps = round(pair.steps * QUICK_SHARE) if study.budget == "quick" else pair.steps
        schedule = [f"trainer.steps={steps}", *[decay(steps, pair.steps)] * (steps < pair.steps)]
        literal = study.run(f"{pair.problem}-literal", [*pair.overrides, "experiment=literal", *schedule])
        ours = pair.ours(replace(study, folder=study.folder.with_name(pair.home)))
        study.begun, study.failed = study.begun + 1, study.failed or ours.diverged
        row = {"problem": pair.problem, "method": pair.method, "measure": pair.measure}
        for name, cell in {"literal": literal, "ours": ours}.items():
            row |= {
                name: cell.text(pair.measure),
                f"{name}, steps": cell.text("steps"),
                f"{name}, seconds": cell.text("train_seconds"),
            }
        rows.append(row | {"paper's": number(pair.papers)})
    study.publish("literal", "The paper's recipe as printed", rows, RANKING)
