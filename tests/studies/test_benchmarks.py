"""The study of the field's benchmarks, with made-up runs."""

from pathlib import Path

from helpers import job_of, read_csv

from bumpcli.errors import InputError
from bumpcli.studies import benchmarks
from bumpcli.studies.cell import Run
from bumpcli.studies.study import Study

ERRORS = {"bump": 1e-3, "mlp": 1e-4, "fourier": None, "patches": 1e-2}


def made_up(study, name, overrides, seed):
    problem, model = name.split("-")
    if model == "spinn":
        raise InputError("too many weights.")
    metrics = {"problem": problem, "rel_l2": ERRORS[model], "train_seconds": 1.0, "n_parameters": 7}
    metrics["stop_reason"] = "diverged" if model == "fourier" else "max_seconds"
    return Run(study.folder / name, metrics)


def test_any_model_may_win_and_a_cell_that_fails_stops_nothing(monkeypatch):
    monkeypatch.setattr(Study, "_run", made_up)
    benchmarks.run(Study(Path("study"), "default"))
    table = read_csv("study/benchmarks.csv")
    assert len(table) == 35
    assert table["relative L2"][:5].tolist() == [
        "1.00e-03",
        "refused: too many weights.",
        "1.00e-04 (best)",
        "FAILED (diverged)",
        "1.00e-02",
    ]
    page = Path("study/report.html").read_text("utf-8")
    assert "Error against time" in page
    assert 'href="kdv-mlp/metrics.json"' in page


def test_every_method_has_the_same_time_and_only_the_patches_grow():
    for method in benchmarks.METHODS:
        settings = job_of(*benchmarks.overrides("wave", method, 60)).task.settings
        assert settings.trainer.max_seconds == 60
        assert settings.grow.enabled == (method == benchmarks.PATCHES)
