"""The paper's studies, on the smallest budget."""

import re
from pathlib import Path

import pytest
from helpers import read_csv

from bumpcli.cli.reproduce import STUDIES
from bumpcli.plans.plan import Assessment
from bumpcli.runs import scoring
from bumpcli.runs.folder import RunFolder
from bumpcli.studies import optimizers, paper, table1
from bumpcli.studies.cell import Cell, Run, winner
from bumpcli.studies.study import BUDGETS, SMOKE, Study, decay

TESTED_APART = "ladder", "advection", "benchmarks"


@pytest.mark.long
def test_every_study_runs_on_the_smoke_budget_with_the_papers_parameter_counts(bump, monkeypatch):
    monkeypatch.setattr("bumpcli.studies.study.SMOKE", [*SMOKE, "points.interior=400", "points.boundary=40"])
    monkeypatch.setitem(scoring.GRID, 2, 20)
    monkeypatch.setitem(scoring.GRID, 3, 8)
    monkeypatch.setattr(scoring, "RUNNING_POINTS", 100)
    monkeypatch.delitem(optimizers.SAME_SIZE, "heat")
    for method in ("pinn", "ednn"):  # the check on patches would take longer than the training
        monkeypatch.setattr(
            f"bumpcli.networks.methods.{method}.plan.verify", lambda *_, **__: Assessment(1.0, {}, [])
        )
    for name in STUDIES:
        if name not in TESTED_APART:
            assert bump("reproduce", name, "--budget", "smoke", "--out", "out").status == 0
    table = read_csv("out/smoke/table1/table1.csv")
    assert len(table) == 25
    assert table["parameters"].tolist() == table["paper's parameters"].tolist()
    assert read_csv("out/smoke/table3/table3.csv")["parameters"].tolist() == [252, 1341]
    assert read_csv("out/smoke/table4/table4.csv")["trunk"].tolist() == [600, 10_350]
    assert Path("out/smoke/table3/ednn_errors.pdf").read_bytes().startswith(b"%PDF")
    assert "equal steps" in Path("out/smoke/table1/table1.md").read_text("utf-8")
    assert read_csv("out/smoke/literal/literal.csv")["literal"].notna().tolist() == [True] * 7
    assert len(read_csv("out/smoke/optimizers/optimizers.csv")) == 3
    assert bump("reproduce", "table3", "--budget", "smoke", "--out", "out").out.count("done already") == 2


def test_a_cell_runs_again_only_if_its_config_changed():
    study, base = Study(Path("study"), "default"), ["problem=advection", "figures=false"]
    first, again, changed = (study.run("cell", [*base, f"seed={seed}"]).runs[0] for seed in (0, 0, 1))
    assert again.metrics == first.metrics
    assert changed.metrics["seed"] == 1
    unrelated = study.run("cell", [*base, "seed=1", "+problem.solver.lbfgs={}"]).runs[0]
    assert unrelated.metrics == changed.metrics


def cell_with(*errors):
    ended = {True: "diverged", False: "steps"}
    return Cell(
        tuple(Run(Path(), {"rel_l1": e, "steps": 9, "stop_reason": ended[e is None]}) for e in errors)
    )


def test_a_cell_gives_the_median_and_the_range_and_hides_no_seed_that_diverged():
    assert cell_with(3e-3, 1e-3, 9e-3).text("rel_l1") == "3.00e-03 (1.00e-03 to 9.00e-03)"
    assert cell_with(3e-3, 1e-3, None).text("rel_l1") == "3.00e-03 (1.00e-03 to FAILED (diverged))"
    assert cell_with(3e-3).text("rel_l1") == "3.00e-03"
    assert cell_with(3e-3, 1e-3).text("steps") == "9"


@pytest.mark.parametrize(
    ("ours", "best"), [((1, 2, 3), "ours"), ((1, 2, 4.5), None), ((1, 2, None), None), ((7, 8, 9), "theirs")]
)
def test_a_winner_is_marked_only_where_the_ranges_are_apart(ours, best):
    assert winner({"ours": cell_with(*ours), "theirs": cell_with(4, 5, 6)}, "rel_l1") == best


def test_more_seeds_keep_the_first_ones_run_and_differ_from_it(capsys):
    recipe = ["problem=advection", "optimizer=adam"]
    (first,) = Study(Path("study"), "smoke").run("cell", recipe).runs
    runs = Study(Path("study"), "smoke", seeds=2).run("cell", recipe).runs
    assert capsys.readouterr().out.count("done already") == 1
    assert runs[0] == first
    assert runs[1].metrics["seed"] == 1
    assert runs[1].metrics["rel_l1"] != first.metrics["rel_l1"]


@pytest.mark.parametrize(("budget", "shortened", "runs"), [("default", 4, 55), ("paper", 0, 75)])
def test_table_1_has_no_empty_cell_and_says_which_are_shortened(monkeypatch, budget, shortened, runs):
    def run(_, name, overrides, seed):
        (asked,) = (int(text.split("=")[1]) for text in overrides if text.startswith("trainer.steps="))
        made.append(Run(Path(name), {"rel_l1": 1.0 + seed, "steps": asked, "stop_reason": "steps"}))
        return made[-1]

    made = []
    monkeypatch.setattr(Study, "_run", run)
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 1e-3)
    table1.run(Study(Path(), budget, seeds=3))
    table = read_csv("table1.csv")
    assert len(made) == runs
    assert len(table) == len(paper.STEPS) * len(paper.METHODS)
    said = table["L1 error"].str.extract(r"at 1/(\d+) of the steps")[0].fillna("1").astype(int)
    assert (said * table["steps"]).tolist() == table["paper's steps"].tolist()
    assert (said > 1).sum() == shortened


@pytest.mark.parametrize(("steps", "every"), [(1_000, 40), (30_000, 1_000), (70_000, 1_000)])
def test_a_short_schedule_decays_25_times_and_a_long_one_as_the_papers(steps, every):
    assert decay(steps, 70_000) == f"optimizer.decay_steps={every}"


def test_a_quick_cell_stops_on_the_clock_with_a_whole_schedule_and_is_not_run_twice(monkeypatch):
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 0.2 / 500)
    monkeypatch.setattr(table1, "QUICK_SECONDS", 0.2)
    study = Study(Path(), "quick")
    (cell,) = table1.timed(study, "advection_walls", "SPINN").runs
    assert cell.metrics["stop_reason"] == "max_seconds"
    assert RunFolder(cell.path).config()["optimizer"]["decay_steps"] == 500 // 25
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 1.0)
    assert table1.timed(study, "advection_walls", "SPINN").runs[0].metrics == cell.metrics


@pytest.mark.parametrize("budget", BUDGETS)
def test_every_budget_says_first_how_long_it_takes(bump, monkeypatch, budget):
    for name in STUDIES:
        monkeypatch.setattr(f"bumpcli.studies.{name}.run", lambda _: print("running"))
    first, second = bump("reproduce", "all", "--budget", budget).out.splitlines()[:2]
    assert re.search(r"\d (minutes|hours)", first)
    assert second == "running"
