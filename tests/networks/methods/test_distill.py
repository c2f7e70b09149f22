"""`bump distill`: a few bumps that can be read."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from helpers import read_csv, saved

import bumpcli
from bumpcli.networks.methods.distill.fitting import Samples
from bumpcli.networks.methods.distill.sketch import LEAST_PEAK, Sketch, bumps_of

LOBES = """
domain: {x: [0, 1], y: [0, 1]}
equations: [u_xx + u_yy = -20*pi^2*sin(2*pi*x)*sin(4*pi*y)]
conditions: [u = 0 on boundary]
"""
FAR_AWAY = """
domain: {b: [1000000, 1000002]}
unknowns: [T, v]
equations: [T = 300 + exp(-40*(b - 1000000.5)^2), v = 0]
"""
STRING = """
domain: {x: [0, 1]}
eigenvalue: {name: omega, count: 2}
equations: [u_xx + omega^2*u = 0]
conditions: [u = 0 on boundary]
"""


@pytest.fixture
def distill(bump):
    def run(source, count, *more):
        result = bump("distill", source, "--bumps", count, "--out", "few", *more)
        assert (result.status, result.err) == (0, "")
        return json.loads(Path("few/metrics.json").read_text())

    return run


def by_formula(**coordinates):
    names = {"tanh": np.tanh, **coordinates}
    exec(Path("few/formula.txt").read_text(), names)
    return names


def test_eight_bumps_sit_on_poissons_eight_lobes(train, distill):
    train(saved(LOBES))
    metrics, table = distill("run", 8), read_csv("few/bumps.csv")
    x, y = np.random.default_rng(0).random((2, 20_000))
    exact, found = np.sin(2 * np.pi * x) * np.sin(4 * np.pi * y), by_formula(x=x, y=y)
    error = np.abs(found["u"] - exact).sum() / np.abs(exact).sum()
    assert error < 6e-2
    assert metrics["source_rel_l1"] == pytest.approx(error, rel=0.05)
    np.testing.assert_allclose(bumpcli.load("few")(x, y), found["u"], atol=1e-4)
    assert len(set(zip(table["centre_x"] // 0.5, table["centre_y"] // 0.25, strict=True))) == 8
    peaks = np.sin(2 * np.pi * table["centre_x"]) * np.sin(4 * np.pi * table["centre_y"])
    assert (table["height"] / peaks).between(1, 1 / LEAST_PEAK).all()
    gross = sum(abs(height) * found[f"b{k}"] for k, height in enumerate(table["height"]))
    assert metrics["cancellation"] == pytest.approx(gross.sum() / np.abs(found["u"]).sum(), rel=0.02)
    assert metrics["cancellation"] < 1.3
    assert Path("few/bumps.png").exists()
    assert "b7 = (1 + tanh(" in Path("few/report.html").read_text("utf-8")


def test_a_distilled_run_outlives_its_source_and_keeps_its_digits(bump, train, distill):
    train(saved(FAR_AWAY), "method=fit")
    metrics, b = distill("run", 2), np.linspace(1e6, 1e6 + 2, 101)
    shutil.rmtree("run")
    assert metrics["verdict"] == "converged"
    np.testing.assert_allclose(by_formula(b=b)["T"], bumpcli.load("few")(b)[0], atol=1e-4)
    np.testing.assert_allclose(by_formula(b=b)["T"], 300 + np.exp(-40 * (b - 1000000.5) ** 2), atol=0.03)
    assert bump("resume", "few", "trainer.patience=1").status == 0
    assert bumpcli.load("few").metrics["steps"] > metrics["steps"]


def test_a_chosen_mode_is_distilled(train, distill):
    train(saved(STRING))
    distill("run", 2, "--mode", 2)
    table = read_csv("few/bumps.csv")
    np.testing.assert_allclose(np.sort(table["centre_x"]), [0.25, 0.75], atol=0.02)
    assert table["height"].prod() < 0


def test_an_operator_is_distilled_for_the_input_that_it_is_given(bump, distill):
    source = ROOT / "tests/version1/deeponet"
    assert "--input" in bump("distill", source, "--bumps", 2, "--out", "few").err
    metrics, given = distill(source, 2, "--input", source / "input.csv"), read_csv(source / "input.csv")
    x, t = np.random.default_rng(0).random((2, 5_000))
    wanted = bumpcli.load(source).given(given["x"], given["f"])(x, t)
    error = np.abs(bumpcli.load("few")(x, t) - wanted).sum() / np.abs(wanted).sum()
    assert metrics["source_rel_l1"] == pytest.approx(error, rel=0.1)
    assert metrics["error_estimate"] > bumpcli.load(source).metrics["error_estimate"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --bumps 0 --out few", "--bumps must be from 1"),
        ("run --bumps 2 --out run", "already holds a run"),
        ("run --bumps 2 --out ./run/ --overwrite", "would replace the source"),
        ("run --bumps 2 --out few --mode 2", "has modes"),
        ("nowhere --bumps 2 --out few", "not a run folder"),
    ],
)
def test_a_wrong_request_is_named_and_writes_nothing(bump, arguments, cause):
    shutil.copytree(ROOT / "tests/version1/pinn", "run")
    before = Path("run/weights.safetensors").read_bytes()
    result = bump("distill", *arguments.split())
    assert (result.status, cause in result.err) == (2, True)
    assert not Path("few").exists()
    assert Path("run/weights.safetensors").read_bytes() == before


def random_sketch(dim, rng):
    sketch = Sketch(np.zeros((20, 4 * dim)), rng.normal(size=(20, 2)), rng.normal(size=2))
    lo, hi = sketch.bounds(0.2).clip(-3, 3)
    return sketch.at(np.clip(rng.uniform(1.3 * lo - 0.3 * hi, hi), lo, hi))


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_every_bump_within_the_bounds_is_tall_and_local(dim):
    model = bumps_of(random_sketch(dim, np.random.default_rng(dim)).shapes)
    far = model.centres + 1e3 * model.orientation[:, 0] * model.cells
    assert model.features(model.centres).diagonal().min() > LEAST_PEAK - 1e-9
    assert model.features(far).diagonal().max() < 0.02


def test_the_fits_slope_is_that_of_its_loss():
    rng = np.random.default_rng(0)
    sketch = random_sketch(2, rng)
    samples = Samples(rng.uniform(-1, 1, (2, 200)), rng.normal(size=(2, 200)), rng.random(200), overlap=1.0)
    slope = 2 * sum(block @ residual for block, residual in samples.blocks(sketch))
    step = 1e-6 * rng.normal(size=len(slope))
    ahead, behind = (samples.loss(sketch.at(sketch.vector() + sign * step)) for sign in (1, -1))
    assert slope @ step == pytest.approx((ahead - behind) / 2, rel=1e-4)
