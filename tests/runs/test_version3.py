"""Folders of format version 3. The third release wrote them, and they must never be regenerated."""

import shutil

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv

import bumpcli

FOLDERS = sorted(path.name for path in (ROOT / "tests/version3").iterdir())
NETWORKS = ["adam", "adam_mlp", "operator"]


def opened(name):
    shutil.copytree(ROOT / "tests/version3" / name, "run")
    return bumpcli.load("run")


def gap_to_the_saved_values(bump, name):
    given = ["--input", "run/input.csv"] if name == "operator" else []
    assert bump("eval", "run", "--points", "run/expected.csv", "--out", "u.csv", *given).status == 0
    got, want = read_csv("u.csv"), read_csv("run/expected.csv")
    return np.abs(got[want.columns].to_numpy() - want.to_numpy()).max()


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_evaluates_to_the_values_that_it_had(bump, name):
    opened(name)
    assert gap_to_the_saved_values(bump, name) < (1e-6 if name in NETWORKS else 1e-12)  # single precision


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(FOLDERS) - set(NETWORKS)))
def test_patches_go_on_to_their_tolerance(bump, name):
    before = opened(name).metrics
    assert bump("resume", "run", "trainer.steps=2000", "trainer.tolerance=1e-4").status == 0
    after = bumpcli.load("run").metrics
    assert (after["verdict"], after["form"]) == ("converged", before["form"])
    assert after["steps"] >= before["steps"]
    if name != "weak_march":  # whose saved values were held still beyond the time that it had reached
        assert gap_to_the_saved_values(bump, name) < 10 * before["error_estimate"] + 1e-4


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_goes_on_from_its_step(bump, name):
    before, history = opened(name).metrics, read_csv("run/history.csv")
    assert bump("resume", "run", f"trainer.steps={4 * before['steps']}").status == 0
    after = bumpcli.load("run").metrics
    assert after["steps"] > before["steps"]
    assert after["error_estimate"] < 1.1 * before["error_estimate"]
    assert read_csv("run/history.csv")["loss"][: len(history)].equals(history["loss"])
