"""Folders of format version 2. The second release wrote them, and they must never be regenerated."""

import shutil

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv

import bumpcli

FOLDERS = sorted(path.name for path in (ROOT / "tests/version2").iterdir())


def opened(name):
    shutil.copytree(ROOT / "tests/version2" / name, "run")
    return bumpcli.load("run")


def gap_to_the_saved_values(bump):
    assert bump("eval", "run", "--points", "run/expected.csv", "--out", "u.csv").status == 0
    got, want = (
        read_csv(name).filter(regex=r"^u(\.real|\.imag)?$") for name in ("u.csv", "run/expected.csv")
    )
    return np.abs(got.to_numpy() - want.to_numpy()).max()


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_evaluates_to_the_values_that_it_had(bump, name):
    opened(name)
    assert gap_to_the_saved_values(bump) < 1e-12


@pytest.mark.parametrize("name", FOLDERS)
def test_a_run_goes_on_to_its_tolerance(bump, name):
    before = opened(name).metrics
    assert bump("resume", "run", "trainer.steps=2000", "trainer.tolerance=1e-5").status == 0
    after = bumpcli.load("run").metrics
    assert after["verdict"] == "converged"
    assert after["steps"] >= before["steps"]
    if name != "march":  # whose saved values were held still beyond the time that it had reached
        assert gap_to_the_saved_values(bump) < 10 * before["error_estimate"] + 1e-5
