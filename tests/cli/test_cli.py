"""The command line: its errors, sweeps, studies and installation."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROD
from helpers import read_csv, saved

from bumpcli.groups import GROUPS, options


def test_help_lists_every_option_and_imports_nothing_slow():
    code = "import sys; from bumpcli.cli.main import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert all(option in shown for group in GROUPS for option in options(group))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("trian", "Did you mean 'train'"),
        ("train model=bmp", "Choices: bump, fem, fourier, legendre, mlp, spinn"),
        ("train problem=ripple", "helmholtz"),
        ("train problem=absent.yaml", "no such file"),
        ("train trainer.step=3", "trainer.steps"),
        ("train +trainer.speed=3", "trainer.steps"),
        ("train problem.constants.q=3", "problem.constants.k"),
        ("train trainer.steps=many", "whole number"),
        ("train device=tpu", "auto, cpu, cuda"),
        ("train model.grid=[3]", "needs 2"),
        ("train model.grid=[9999,9999]", "too many parameters"),
        ("train points.interior=1e12", "2,000,000"),
        ("train points.boundary=1e6", "too many boundary points"),
        ("train problem=heat2d method=ednn model.grid=[200,200]", "too many weights"),
        ("train problem=rd method=deeponet method.branch=[9999,9999]", "in the branch"),
        ("train model=mlp optimizer=gauss_newton", "optimizer=adam"),
        ("train method=sapinn optimizer=lbfgs", "optimizer=adam"),
        ("train model=mlp grow=on", "grow=off"),
        ("train model=legendre optimizer=adam", "lives on patches"),
        ("train seed=0,1", "add -m"),
        ("train heat", "problem=heat"),
        ("train --fast", "unknown flag"),
        ("resume nowhere", "not a run folder"),
        ("report .", "no runs"),
    ],
)
def test_wrong_input_exits_2_with_one_message(bump, arguments, words):
    result = bump(*arguments.split())
    assert result.status == 2
    assert words in result.err and result.err.count("\n") == 1
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_run_folder_holds_what_the_manual_says(train):
    metrics = train("problem=poisson", "trainer.steps=2", figures=True)
    names = (
        "config.yaml weights.safetensors metrics.csv history.csv solution.png slices.png loss.png bumps.png"
    )
    assert set(names.split()) <= {path.name for path in Path("run").iterdir()}
    keys = (
        "format_version problem model method optimizer prune seed n_parameters steps train_seconds "
        "stop_reason verdict error_estimate rel_l1 rel_l2 mse max_abs"
    )
    assert set(keys.split()) <= set(metrics)
    assert len(read_csv("run/bumps.csv")) == 36


def test_a_problem_is_found_through_config_dir(train):
    Path("mine/problem").mkdir(parents=True)
    Path("mine/problem/rod.yaml").write_text(ROD)
    assert train("--config-dir", "mine", "problem=rod", "problem.constants.k=5")["rel_l2"] < 1e-6


def test_an_odd_file_name_stays_text(train):
    name = "my $\\rod$ (v2), =1"
    assert train(saved(ROD, f"{name}.yaml"), folder="a run, too", figures=True)["problem"] == name


def test_runs_that_start_together_get_their_own_folders(bump, rod):
    assert [bump("train", rod, "figures=false").status for _ in range(2)] == [0, 0]
    assert len(list(Path("outputs").rglob("metrics.json"))) == 2


def test_a_sweep_gives_medians_and_marks_the_cell_that_failed(bump, rod):
    common = "prune=on", "trainer.steps=1", "figures=false", "hydra.sweep.dir=sweep"
    result = bump("train", rod, "model=mlp,bump", "-m", "seed=0,1,2", *common)
    assert result.status == 1
    table = read_csv("sweep/summary.csv").set_index("model")
    errors = sorted(json.loads(Path(f"sweep/{k}/metrics.json").read_text())["rel_l2"] for k in (3, 4, 5))
    assert table.loc["bump", ["rel_l2_min", "rel_l2", "rel_l2_max"]].tolist() == pytest.approx(
        errors, rel=1e-12
    )
    assert table.loc["mlp", "status"].startswith("FAILED (3 of 3)")
    assert "FAILED" in result.out and "FAILED" in Path("sweep/summary.md").read_text()
    assert bump("report", "sweep").status == 0
    assert r"\begin{tabular}" in Path("sweep/summary.tex").read_text()


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.long
def test_a_sweep_runs_in_other_processes(rod, launcher):
    sweep = f"hydra/launcher={launcher}", "problem.constants.k=2,4", "hydra.sweep.dir=sweep", "figures=false"
    subprocess.run([sys.executable, "-m", "bumpcli", "train", "-m", rod, *sweep], check=True)
    table = read_csv("sweep/summary.csv")
    assert table.settings.tolist() == ["problem.constants.k=2", "problem.constants.k=4"]
    assert table.rel_l2.max() < 1e-6


def test_the_slurm_config_composes(bump):
    assert "SlurmLauncher" in bump("train", "hydra/launcher=slurm", "--cfg", "hydra").out
