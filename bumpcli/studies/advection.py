"""Does advection need self-adaptive weights? With the units turned along the wave, and unturned."""

from bumpcli.studies import table1
from bumpcli.studies.cell import winner
from bumpcli.studies.study import Study

MINUTES = {"smoke": 1, "quick": 2, "default": 3, "paper": 3}
QUICK_SHORTENING = 2  # times fewer steps than the paper's
PROBLEM = "advection"
# Points that have weights of their own cannot be redrawn, so no method's are.
SAME_POINTS = ["points.interior=1000", "points.boundary=200", "points.redraw=0"]
STARTS: dict[str, dict[str, list[str]]] = {
    "turned": {"Bump-PINN": [], "Bump-SAPINN": [], "SPINN": []},
    "unturned": {
        "Bump-PINN": ["recipe.turn=false", "model.sides=1.5"],
        "Bump-SAPINN": ["recipe.turn=false", "model.sides=1.5"],
        "SPINN": ["recipe.turn=false"],
    },
}


def overrides(start: str, method: str, shortened: int = 1) -> list[str]:
    recipe = table1.overrides(PROBLEM, method, shortened)
    return [*recipe, *SAME_POINTS, *STARTS[start][method], "figures=false"]


def run(study: Study) -> None:
    study.cells = sum(map(len, STARTS.values()))
    shortened = QUICK_SHORTENING if study.budget == "quick" else 1
    rows = []
    for start, methods in STARTS.items():
        cells = {
            method: study.run(f"{start}-{table1.label(PROBLEM, method)}", overrides(start, method, shortened))
            for method in methods
        }
        best = winner(cells, "rel_l1")
        for method, cell in cells.items():
            rows.append(
                {
                    "start": start,
                    "method": method,
                    "parameters": cell.text("n_parameters"),
                    "steps": cell.text("steps"),
                    "L1 error": cell.text("rel_l1") + " (best)" * (method == best),
                }
            )
    study.publish(
        "advection",
        "Periodic advection, with and without self-adaptive weights",
        rows,
        "Ranked at equal steps, on the same fixed points. All have our recipe, but unturned "
        "units do not start along the wave. Unturned bumps start 1.5 cells wide.",
        table1.WINNER,
    )
