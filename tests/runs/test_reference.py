"""`reference: patches`, and the benchmarks that use it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import job_of

from bumpcli.runs import reference
from bumpcli.studies.benchmarks import PROBLEMS

ROD = """\
domain: {x: [0, 1]}
constants: {k: 3}
equations: [u_xx = -k^2*sin(k*x)]
conditions: [u = 0 at x = 0, u = sin(k) at x = 1]
reference: patches
"""
ROUGH = "problem=rod.yaml", "grow=on", "model=legendre", "trainer.tolerance=0.1"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("rod.yaml").write_text(ROD)


def test_a_reference_is_solved_once_and_the_run_keeps_its_own_copy(train, bump, monkeypatch):
    metrics = train(*ROUGH)
    kept = reference.Reference.load(Path("run", reference.KEPT))
    assert kept.values.fields[0] == pytest.approx(np.sin(3 * kept.values.x[0]), abs=1e-7)
    assert metrics["reference_error"] == kept.error < 1e-7
    monkeypatch.setattr(reference, "solve", None)
    assert train(*ROUGH, folder="again")["rel_l2"] == metrics["rel_l2"]
    shutil.rmtree("cache")
    Path("run").rename("moved")
    assert bump("resume", "moved", "trainer.tolerance=0.01").status == 0


def test_another_constant_or_a_damaged_cache_is_solved_anew():
    first, second = (job_of("problem=rod.yaml", f"problem.constants.k={k}") for k in (3, 2))
    reference.reference_of(first)
    values = reference.reference_of(second).values
    assert values.fields[0] == pytest.approx(np.sin(2 * values.x[0]), abs=1e-7)
    for path in reference.cache_folder().glob("*.npz"):
        path.write_bytes(path.read_bytes()[:100])
    assert reference.reference_of(second).values.fields[0] == pytest.approx(values.fields[0])


def test_a_reference_that_is_not_close_enough_scores_nothing_and_says_so(bump, monkeypatch):
    monkeypatch.setattr(reference, "LOOSEST", 1e-30)
    result = bump("train", *ROUGH, "figures=false", "hydra.run.dir=run")
    assert result.status == 0
    assert "not scored" in result.err
    assert "rel_l2" not in Path("run/metrics.json").read_text()


def test_a_file_named_patches_is_a_table(train):
    Path("patches").write_text("x,u\n0.5,2\n")
    metrics = train(*ROUGH)
    assert metrics["max_abs"] == pytest.approx(2 - np.sin(1.5), abs=0.05)
    assert "reference: tables/reference.csv" in Path("run/config.yaml").read_text()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_benchmark_is_scored_and_defaults_to_one_network(problem):
    job = job_of(f"problem={problem}")
    assert job.truth.exact or job.truth.on_patches
    assert not job.task.settings.grow.enabled


@pytest.mark.long
def test_the_reference_of_burgers_is_the_cole_hopf_solution():
    values = reference.reference_of(job_of("problem=burgers")).values
    x, t = values.x[:, ::37, None]
    nu = 0.01 / np.pi
    z = np.linspace(-16, 16, 1_601)
    origin = x - np.sqrt(4 * nu * t) * z
    exponent = -(z**2) - np.cos(np.pi * origin) / (2 * np.pi * nu)
    weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    exact = -(np.sin(np.pi * origin) * weights).sum(axis=1) / weights.sum(axis=1)
    assert values.fields[0][::37] == pytest.approx(exact, abs=1e-6)
