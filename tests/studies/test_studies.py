"""The paper's studies, on the smallest budget."""

import re
from pathlib import Path

import pytest
from helpers import read_csv

from bumpcli.cli.reproduce import STUDIES
from bumpcli.runs.folder import RunFolder
from bumpcli.studies import optimizers, table1
from bumpcli.studies.study import BUDGETS, SMOKE, Study, decay


@pytest.mark.slow
def test_every_study_runs_on_the_smoke_budget_with_the_papers_parameter_counts(bump, monkeypatch):
    monkeypatch.setattr("bumpcli.studies.study.SMOKE", [*SMOKE, "points.interior=400", "points.boundary=40"])
    monkeypatch.setattr("bumpcli.methods.verification.LOOSEST", 0.03)  # three steps leave errors near 1
    monkeypatch.setattr("bumpcli.methods.verification.POINTS", 1_000)
    monkeypatch.delitem(optimizers.SAME_SIZE, "heat")
    assert bump("reproduce", "all", "--budget", "smoke", "--out", "out").status == 0
    table = read_csv("out/smoke/table1/table1.csv")
    assert len(table) == 25
    assert table["parameters"].tolist() == table["paper's parameters"].tolist()
    assert read_csv("out/smoke/table3/table3.csv")["parameters"].tolist() == [252, 1341]
    assert read_csv("out/smoke/table4/table4.csv")["trunk"].tolist() == [600, 10_350]
    assert "equal steps" in Path("out/smoke/table1/table1.md").read_text("utf-8")
    assert read_csv("out/smoke/literal/literal.csv")["literal"].notna().tolist() == [True] * 7
    assert len(read_csv("out/smoke/optimizers/optimizers.csv")) == 3
    assert bump("reproduce", "table3", "--budget", "smoke", "--out", "out").out.count("done already") == 2


def test_a_cell_runs_again_only_if_its_config_changed():
    study, base = Study(Path("study"), "default"), ["problem=advection", "figures=false"]
    first, again, changed = (study.run("cell", [*base, f"seed={seed}"]) for seed in (0, 0, 1))
    assert again.metrics == first.metrics
    assert changed.metrics["seed"] == 1
    unrelated = study.run("cell", [*base, "seed=1", "+problem.solver.lbfgs={}"])
    assert unrelated.metrics == changed.metrics


@pytest.mark.parametrize(("steps", "every"), [(1_000, 40), (30_000, 1_000), (70_000, 1_000)])
def test_a_short_schedule_decays_25_times_and_a_long_one_as_the_papers(steps, every):
    assert decay(steps, 70_000) == f"optimizer.decay_steps={every}"


def test_a_quick_cell_stops_on_the_clock_with_a_whole_schedule_and_is_not_run_twice(monkeypatch):
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 0.2 / 500)
    monkeypatch.setattr(table1, "QUICK_SECONDS", 0.2)
    study = Study(Path(), "quick")
    cell = table1.timed(study, "advection_walls", "SPINN")
    assert cell.metrics["stop_reason"] == "max_seconds"
    assert RunFolder(cell.path).config()["optimizer"]["decay_steps"] == 500 // 25
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 1.0)
    assert table1.timed(study, "advection_walls", "SPINN").metrics == cell.metrics


@pytest.mark.parametrize("budget", BUDGETS)
def test_every_budget_says_first_how_long_it_takes(bump, monkeypatch, budget):
    for module in STUDIES.values():
        monkeypatch.setattr(module, "run", lambda _: print("running"))
    first, second = bump("reproduce", "all", "--budget", budget).out.splitlines()[:2]
    assert re.search(r"\d (minutes|hours)", first)
    assert second == "running"
