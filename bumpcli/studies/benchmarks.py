"""The field's benchmarks: four networks and the patches, at equal time."""

from bumpcli.errors import InputError, RunError
from bumpcli.reports.tables import BEST
from bumpcli.studies.cell import Cell, winner
from bumpcli.studies.study import Study

MINUTES = {"smoke": 15, "quick": 16, "default": 50, "paper": 170}
SECONDS = {"smoke": 1, "quick": 20, "default": 60, "paper": 300}  # for each run
PROBLEMS = "burgers", "allen_cahn", "kdv", "wave", "ks", "cavity", "poisson_holes"
NETWORKS = {"BumpNet": "bump", "SPINN": "spinn", "MLP": "mlp", "Fourier MLP": "fourier"}
PATCHES = "patches"
METHODS = *NETWORKS, PATCHES
# Relative L2, from the READMEs of github.com/PredictiveIntelligenceLab/jaxpi, branches main and pirate.
PUBLISHED = {
    "allen_cahn": "2.24e-05 (PirateNet), 5.37e-05 (JAX-PI)",
    "kdv": "4.27e-04 (PirateNet), 1.96e-03 (JAX-PI)",
    "ks": "1.61e-01 (JAX-PI)",
}
RANKING = (
    "Ranked at equal time: each run may train for {seconds} s, with default sizes and optimizer. A "
    "network stops sooner only if it makes no more progress, and the patches stop at their default tolerance."
)
WINNER = "A method is marked best only if its worst seed beats the best seed of every other."
SCORING = (
    "The error is that of the worst unknown. The wave is scored against its formula, and the others against "
    "a close solve on Legendre patches, whose own estimated error is given."
)
SOURCES = (
    "The published errors were not measured here. They are from the READMEs of JAX-PI's repository (branches "
    "main and pirate), for the same statements, on their own grids. Those networks trained on a GPU for "
    "200,000 steps or more, which is far longer."
)
Outcome = Cell | str  # the runs, or why there are none


def overrides(problem: str, method: str, seconds: float) -> list[str]:
    shared = [f"problem={problem}", f"trainer.max_seconds={seconds}"]
    if method == PATCHES:
        return [*shared, "grow=on"]
    return [*shared, f"model={NETWORKS[method]}", "grow=off", "trainer.tolerance=0"]


def run_problem(study: Study, problem: str) -> dict[str, Outcome]:
    """Every method on one problem. It publishes nothing, so processes can share out a study's problems."""
    study.cells = max(study.cells, study.begun + len(METHODS))
    return {method: _outcome(study, problem, method) for method in METHODS}


def run(study: Study) -> None:
    study.cells = len(PROBLEMS) * len(METHODS)
    rows = []
    for problem in PROBLEMS:
        rows += _rows(problem, run_problem(study, problem))
    ranking = RANKING.format(seconds=SECONDS[study.budget])
    study.publish("benchmarks", "The field's benchmarks", rows, ranking, WINNER, SCORING, SOURCES)


def _outcome(study: Study, problem: str, method: str) -> Outcome:
    name = f"{problem}-{NETWORKS.get(method, method)}"
    try:
        return study.run(name, overrides(problem, method, SECONDS[study.budget]))
    except InputError as refusal:
        return f"refused: {refusal}"
    except RunError as failure:
        study.failed = True
        return f"FAILED: {failure}"


def _rows(problem: str, outcomes: dict[str, Outcome]) -> list[dict[str, str]]:
    """What belongs to the problem, and not to a method, stands in its first row."""
    cells = {method: cell for method, cell in outcomes.items() if isinstance(cell, Cell)}
    best = winner(cells, "rel_l2") if cells else None
    rows = []
    for method, outcome in outcomes.items():
        row = {"problem": problem, "method": method, **_results(outcome)}
        if method == best:
            row["relative L2"] += BEST
        rows.append(row | {"reference's error": "", "published error": ""})
    rows[0]["reference's error"] = _reference_error(cells)
    rows[0]["published error"] = PUBLISHED.get(problem, "")
    return rows


def _results(outcome: Outcome) -> dict[str, str]:
    if isinstance(outcome, str):
        return {"relative L2": outcome, "parameters": "", "seconds": ""}
    scored = outcome.diverged or all(run.metrics.get("rel_l2") is not None for run in outcome.runs)
    return {
        "relative L2": outcome.text("rel_l2") if scored else "not scored",
        "parameters": outcome.text("n_parameters"),
        "seconds": outcome.text("train_seconds"),
    }


def _reference_error(cells: dict[str, Cell]) -> str:
    runs = (run for cell in cells.values() for run in cell.runs)
    errors = [run.metrics["reference_error"] for run in runs if "reference_error" in run.metrics]
    return f"{max(errors):.1e}" if errors else ""
