"""The paper's studies, on the smallest budget."""

from pathlib import Path

import pytest
from helpers import read_csv

from bumpcli.runs.folder import RunFolder
from bumpcli.studies import table1
from bumpcli.studies.study import SMOKE, Study, decay


def test_every_study_runs_on_the_smoke_budget_with_the_papers_parameter_counts(bump, monkeypatch):
    monkeypatch.setattr("bumpcli.studies.study.SMOKE", [*SMOKE, "points.interior=400", "points.boundary=40"])
    monkeypatch.setattr("bumpcli.methods.verification.LOOSEST", 0.03)  # three steps leave errors near 1
    assert bump("reproduce", "all", "--budget", "smoke", "--out", "out").status == 0
    table = read_csv("out/smoke/table1/table1.csv")
    assert len(table) == 25
    assert table["parameters"].tolist() == table["paper's parameters"].tolist()
    assert read_csv("out/smoke/table3/table3.csv")["parameters"].tolist() == [252, 1341]
    assert read_csv("out/smoke/table4/table4.csv")["trunk"].tolist() == [600, 10_350]
    assert len(read_csv("out/smoke/optimizers/optimizers.csv")) == 6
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


def test_a_shortened_baseline_gets_a_whole_schedule_and_its_rivals_time(monkeypatch):
    monkeypatch.setattr(table1, "seconds_per_step", lambda _: 1.0)
    monkeypatch.setattr(table1, "LEAST_SECONDS", 0)
    overrides = ["problem=poisson", "model=spinn", "experiment=literal", "figures=false"]
    cell = table1._shortened(Study(Path(), "default"), "cell", overrides, 100_000, 0.2)
    assert cell.metrics["train_seconds"] >= 0.2
    assert RunFolder(cell.path).config()["optimizer"]["decay_steps"] == 1
