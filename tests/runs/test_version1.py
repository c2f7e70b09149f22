"""Folders of format version 1. The first release wrote them, and they must never be regenerated."""

import shutil

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv

import bumpcli

FOLDERS = sorted(path.name for path in (ROOT / "tests/version1").iterdir())


def opened(name):
    shutil.copytree(ROOT / "tests/version1" / name, "run")
    return bumpcli.load("run")


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_evaluates_to_the_values_that_it_had(bump, name):
    opened(name)
    given = ["--input", "run/input.csv"] if name == "deeponet" else []
    assert bump("eval", "run", "--points", "run/expected.csv", "--out", "u.csv", *given).status == 0
    np.testing.assert_allclose(read_csv("u.csv").u, read_csv("run/expected.csv").u, atol=1e-7)
    assert bump("report", "run").status == 0


@pytest.mark.parametrize("name", ["pinn", "sapinn", "ednn", "deeponet", "mlp"])
def test_a_finished_run_takes_further_steps(bump, name):
    opened(name)
    assert bump("resume", "run", "trainer.steps=12").status == 0
    assert bumpcli.load("run").metrics["steps"] == 12


def test_a_run_stopped_in_its_second_window_reaches_the_third(bump):
    assert opened("spinn").metrics["windows"] == 2
    assert bump("resume", "run", "trainer.steps=400").status == 0
    assert bumpcli.load("run").metrics["windows"] == 3


@pytest.mark.parametrize("name", ["grown", "windows", "inverse", "interrupted"])
def test_a_growing_run_goes_on_to_its_tolerance(bump, name):
    opened(name)
    assert bump("resume", "run", "trainer.steps=2000", "trainer.tolerance=1e-5").status == 0
    assert bumpcli.load("run").metrics["verdict"] == "converged"
    assert bump("eval", "run", "--points", "run/expected.csv", "--out", "u.csv").status == 0
    np.testing.assert_allclose(read_csv("u.csv").u, read_csv("run/expected.csv").u, atol=0.05)
