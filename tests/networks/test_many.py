"""One network in many coordinates: its kernels against autograd, its random paths against known errors."""

import numpy as np
import pytest
import torch
from helpers import problem_of, read_csv, saved, solved

import bumpcli
from bumpcli.networks.many.paths import Paths
from bumpcli.networks.many.steps import System
from bumpcli.networks.models import autograd
from bumpcli.networks.models.bump import BumpArchitecture
from bumpcli.networks.models.mlp import MlpArchitecture
from bumpcli.networks.models.spinn import SpinnArchitecture
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.parser import parse

BOX = "domain: {x: {count: 6, range: [-1, 1]}}\n"
TIMED = "domain: {x: {count: 6, range: [-1, 1]}, t: [0, 1]}\n"
BALL = "shapes: {ball: {center: 0, radius: 1}}\nregion: ball\n"


@pytest.mark.parametrize(
    "architecture", [BumpArchitecture(count=3), SpinnArchitecture(count=3), MlpArchitecture(layers=[4, 3])]
)
def test_the_diagonal_kernels_agree_with_autograd(architecture):
    rng, model = np.random.default_rng(0), architecture.scattered(7, 2, 0)
    model.weights += 0.3 * rng.normal(size=model.weights.shape)
    slots = tuple((u, axes) for u in range(2) for axes in [(), *((k,) * n for k in range(7) for n in (1, 2))])
    x, c = rng.uniform(-1, 1, (7, 37)), rng.normal(size=(len(slots), 37))
    assert model.jet(x, slots) == pytest.approx(autograd.jet(model, x, slots), rel=1e-9, abs=1e-12)
    assert model.jacobian(x, slots, c) == pytest.approx(
        autograd.jacobian(model, x, slots, c), rel=1e-8, abs=1e-11
    )


def test_mixed_derivatives_agree_with_autograd():
    rng, model = np.random.default_rng(0), BumpArchitecture(count=3).scattered(6, 1, 0)
    model.weights += 0.3 * rng.normal(size=model.weights.shape)
    slots = tuple((0, axes) for axes in [(0, 1), (2,), (0, 5), (3, 3), (4, 5)])
    x, c = rng.uniform(-1, 1, (6, 9)), rng.normal(size=(len(slots), 9))
    assert model.jet(x, slots) == pytest.approx(autograd.jet(model, x, slots), abs=1e-5)
    assert model.jacobian(x, slots, c) == pytest.approx(autograd.jacobian(model, x, slots, c), abs=1e-5)


def test_check_abridges_a_long_vector(bump):
    saved(BOX.replace("6", "50") + "equations: [laplacian(u) = 1]\nconditions: [u = 0 on boundary]")
    text = bump("check", "p.yaml").out
    assert "x1 in [-1, 1], ..., x50 in [-1, 1]" in text and "u_x1x1 + ... + u_x50x50 = 0" in text


def test_the_step_among_the_residuals_is_that_among_the_weights():
    rng = np.random.default_rng(0)
    for shape in ((9, 5), (5, 9)):
        transposed, residual = rng.normal(size=shape), rng.normal(size=shape[1])
        wanted = -np.linalg.solve(transposed @ transposed.T + 0.1 * np.eye(shape[0]), transposed @ residual)
        assert System(transposed).dual == (shape[1] < shape[0])
        assert System(transposed).solver(0.1)(residual) == pytest.approx(wanted)


class Formula:
    """Stands for a network."""

    def __init__(self, problem, text):
        self.problem, self.expression = problem, parse(text, problem.names)

    def jet(self, x, slots):
        values, coordinates = Values(self.problem.known(x)), self.problem.symbols.coordinates
        each = (
            self.expression.diff(*(coordinates[k] for k in axes)) if axes else self.expression
            for _, axes in slots
        )
        return np.array([values[own] + 0 * x[0] for own in each])


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (BOX + BALL + "equations: [-laplacian(u) = 0]\nconditions: [u = 0 on boundary]", "1 - dot(x, x)"),
        (
            BOX + "equations: [laplacian(u) + 3*u_x1 = 2*u]\nconditions: [u = 0 on boundary]",
            "2 + x1 + sum(x^2)",
        ),
        (
            BOX + "equations: [laplacian(u) = 0]\nconditions: [du/dn + 2*u = 0 on boundary]",
            "2 + x1 + sum(x^2)",
        ),
        (
            BOX + "equations: [laplacian(u) + 1.9*u_x1x2 = 0]\nconditions: [u = 0 on boundary]",
            "1 - 2*x1*x2",
        ),
        (
            TIMED
            + BALL
            + "equations: [u_t = laplacian(u)/5]\nconditions: [u = 0 at t = 0, du/dn = 0 on boundary]",
            "1 + t*dot(x, x)",
        ),
        (
            TIMED + "equations: [u_t + laplacian(u)/9 = 0]\nconditions: [u = 0 at t = 1, u = 0 on boundary]",
            "exp(t + x2)",
        ),
    ],
)
@pytest.mark.slow
def test_random_paths_find_a_known_error(text, error):
    """Each solution is zero, so the stand-in is its own error."""
    problem = problem_of(text)
    wrong, x = Formula(problem, error), np.full((problem.dim, 1_500), 0.2)
    found = Paths(problem, wrong, np.random.default_rng(0)).errors(x)
    assert found.mean() == pytest.approx(wrong.jet(x[:, :1], [(0, ())]).item(), rel=0.1)


@pytest.mark.slow
def test_an_exit_time_from_a_ball_with_its_bars_its_page_and_its_points(bump, train):
    text = (
        BOX
        + BALL
        + (
            "equations: [laplacian(u)/2 = -1]\nconditions: [u = 0 on boundary]\nexact: (1 - sum(x^2))/6\n"
            "quantities: {centre: u at x = 0, average: mean(u), "
            "whole: integral(u), out: mean(du/dn) on boundary}"
        )
    )
    metrics = train(saved(text), "model.count=8", "trainer.tolerance=1e-2", figures=True)
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] / 3 < metrics["error_estimate"] < 3 * metrics["rel_l2"]
    for name, true in {"centre": 1 / 6, "average": 1 / 24, "whole": np.pi**3 / 144}.items():
        assert abs(metrics["quantities"][name] - true) < metrics["quantity_errors"][name] < 0.01 * true
    assert metrics["quantity_errors"]["out"] is None
    assert "--points" in bump("eval", "run", "--grid", "101", "--out", "u.csv").err
    saved("x1,x2,x3,x4,x5,x6\n0.5,0,0,0,0,0\n", "x.csv")
    assert bump("eval", "run", "--points", "x.csv", "--fields", "u_x1,u_x1x2", "--out", "u.csv").status == 0
    assert read_csv("u.csv").iloc[0, 6:].tolist() == pytest.approx([1 / 8, -1 / 6, 0], abs=5e-3)


def test_where_paths_do_not_apply_the_run_is_unchecked():
    text = BOX + "equations: [laplacian(u) = 0]\nconditions: [u = 1 at x1 = 1]"
    with pytest.warns(UserWarning, match="missing"):
        metrics = solved(text, model={"count": 2}, trainer={"steps": 1}).metrics
    assert (metrics["verdict"], metrics["error_estimate"]) == ("failed", None)
    assert "unchecked, since random paths do not apply: they reach a wall" in metrics["advice"][0]


@pytest.mark.parametrize(
    ("more", "options", "cause"),
    [
        ("conditions: [u = 0 on boundary]", {"grow": "on"}, "up to five coordinates"),
        (
            "conditions: [du/dn = 0 on boundary, mean(u) = 0]",
            {},
            "an integral as a condition, which takes patches",
        ),
        ("conditions: [u = 0 on boundary]\nquantities: {top: maximum(u)}", {}, "a maximum"),
    ],
)
def test_what_needs_patches_is_refused_by_name(more, options, cause):
    with pytest.raises(bumpcli.InputError, match=cause):
        solved(BOX + "equations: [laplacian(u) = 1]\n" + more, **options)


def test_the_public_module_can_start_scattered():
    net = bumpcli.BumpNet([(0, 2)] * 12, count=3).double()
    torch.nn.init.normal_(net.heights.data)
    x = torch.rand(5, 12, dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(net(x).sum(), x)
    found = net.derivatives(x.detach(), [(k,) for k in range(12)])
    assert (len(net), net.weights.shape[1]) == (3, 37)
    assert torch.allclose(found[..., 0].T, slopes)
    found.square().sum().backward()
    assert net.weights.grad.abs().min() > 0
