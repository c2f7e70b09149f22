"""Input functions, and the solutions for them, against closed forms."""

import os

import numpy as np
import pytest
from helpers import job_of, problem_of, saved

from bumpcli.errors import InputError
from bumpcli.networks.methods.references import References
from bumpcli.system import forks

SQUARE = "domain: {x: [0, 1], y: [0, 1]}\ninputs: {f: {of: %s, length: 0.3}}\n"
SLAB = "domain: {x: [0, 1], t: [0, 1]}\ninputs: {f: {of: %s, length: 0.3}}\n"
ROLES = {  # the file, the input, and the solution, in the two coordinates
    "source": (
        SLAB % "x" + "equations: [u_t = u_xx/pi^2 + f]\nconditions: [u = 0 at t = 0, u = 0 on boundary]",
        lambda x: np.sin(np.pi * x),
        lambda x, t: -np.expm1(-t) * np.sin(np.pi * x),
    ),
    "initial state": (
        SLAB % "x" + "equations: [u_t = u_xx/pi^2]\nconditions: [u = f at t = 0, u_x = 0 on boundary]",
        lambda x: np.cos(np.pi * x),
        lambda x, t: np.exp(-t) * np.cos(np.pi * x),
    ),
    "wall value": (
        SLAB % "t" + "equations: [u_t = u_xx]\nconditions: [u = cosh(x) at t = 0, u = f*cosh(x) on boundary]",
        np.exp,
        lambda x, t: np.exp(t) * np.cosh(x),
    ),
    "coefficient": (
        SQUARE % "[x, y]" + "equations: [div(exp(f)*grad(u)) = 0]\nconditions: [u = exp(-f) on boundary]",
        lambda x, y: 9 * x + 6 * y,
        lambda x, y: np.exp(-9 * x - 6 * y),
    ),
}


@pytest.mark.parametrize("role", ROLES)
def test_a_reference_meets_the_closed_form_wherever_the_input_stands(role):
    text, function, exact = ROLES[role]
    problem, x = problem_of(text), np.random.default_rng(0).random((2, 300))
    found = References(problem, x, 1e-5).one(function(*problem.input.sensors.T))
    np.testing.assert_allclose(found.values[0], exact(*x), atol=3e-5)


@pytest.mark.parametrize("of", ["x", "[x, y]"])
def test_input_functions_have_the_stated_covariance(of):
    function = problem_of(SQUARE % of + "equations: [u = f]").input
    squares = np.sum((function.sensors[:, None] - function.sensors) ** 2, axis=-1)
    np.testing.assert_allclose(function.modes.T @ function.modes, np.exp(-squares / 0.18), atol=1e-8)
    assert np.mean(function.novelty(function.draw(np.random.default_rng(0), 500)) ** 2) == pytest.approx(
        1, rel=0.1
    )


@pytest.mark.parametrize(
    ("of", "equation", "cause"),
    [
        ("[x, x]", "u = f", "two different"),
        ("[]", "u = f", "one coordinate"),
        ("[x, [y]]", "u = f", "unknown coordinate"),
        ("[x, y], sensors: 100", "u = f", "along each axis"),
        ("x", "u = f_xxx", "only two derivatives"),
        ("x", "'div(where(f > 0, 1, 2)*grad(u)) = 1'", "jump or a kink"),
    ],
)
def test_an_input_that_cannot_be_honoured_is_refused(of, equation, cause):
    with pytest.raises(InputError, match=cause):
        problem_of(SQUARE % of + f"equations: [{equation}]")


def test_ednn_refuses_an_input_that_changes_in_time():
    saved(
        SLAB % "t" + "equations: [u_t = u_xx + f]\nconditions: [u = 0 at t = 0, u = 0 on boundary]", "p.yaml"
    )
    with pytest.raises(InputError, match="function of time"):
        job_of("problem=p.yaml", "method=ednn")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_work_comes_back_in_order_and_a_child_that_dies_loses_nothing(monkeypatch):
    monkeypatch.setattr(forks, "workers", lambda: 3)
    parent = os.getpid()
    squares, processes = zip(*forks.forked(lambda k: (k * k, os.getpid()), range(7)), strict=True)
    assert squares == tuple(k * k for k in range(7))
    assert len(set(processes)) == 3
    assert forks.forked(lambda k: k if os.getpid() == parent else os._exit(9), range(5)) == [0, 1, 2, 3, 4]
    with pytest.raises(ZeroDivisionError):
        forks.forked(lambda k: 1 / (k - 1), range(3))


@pytest.mark.parametrize("equation", ["u_t = f*u^2", "u_t = sqrt(4 - f)"])
def test_an_input_with_no_solution_gives_no_reference(equation):
    problem = problem_of(
        f"domain: {{t: [0, 1]}}\ninputs: {{f: {{of: t, length: 1}}}}\nequations: [{equation}]\n"
        "conditions: [u = 1 at t = 0]"
    )
    found = References(problem, np.array([[0.1, 0.9]]), 1e-3).one(np.full(100, 5.0))
    assert np.isnan(found.values).all()
