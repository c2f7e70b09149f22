"""Manufactured problems of each kind, solved with default settings, and the verdicts on them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, saved

pytestmark = pytest.mark.slow

PROBLEMS = {
    "stiff layer": """
        domain: {x: [0, 1]}
        equations: [u_x = 0.005*u_xx]
        conditions: [u = 1 at x = 0, u = 0 at x = 1]
        exact: 1 - exp((x - 1)/0.005)""",
    "fourth order": """
        domain: {x: [0, 3]}
        equations: [2e6*u_xxxx = -900]
        conditions: [u = 0 at x = 0, u_x = 0 at x = 0, u_xx = 0 at x = 3, u_xxx = 0 at x = 3]
        exact: -900/(24*2e6)*x^2*(x^2 - 12*x + 54)""",
    "long nonlinear system": """
        domain: {t: [0, 40]}
        unknowns: [a, b]
        define: {r: 1/sqrt(1 + 3*exp(-2*t))}
        equations: [a_t = a - b - a*(a^2 + b^2), b_t = a + b - b*(a^2 + b^2)]
        conditions: [a = 0.5 at t = 0, b = 0 at t = 0]
        exact: {a: r*cos(t), b: r*sin(t)}""",
    "robin on a triangle": """
        domain: {x: [0, 2], y: [0, 1]}
        shapes: {wedge: {polygon: [[0, 0], [2, 0], [0.5, 1]]}}
        region: wedge
        define: {g: exp(x)*cos(2*y)}
        equations: ['diff((1 + x)*u_x, x) + u_yy = (x - 2)*g']
        conditions: [u = g at y = 0, u_n + 3*u = g_n + 3*g on rest]
        exact: g""",
    "periodic wave": """
        domain: {x: [0, 2*pi], t: [0, 2]}
        equations: [u_tt = u_xx]
        conditions: [periodic in x, u = sin(x) at t = 0, u_t = cos(2*x) at t = 0]
        exact: sin(x)*cos(t) + cos(2*x)*sin(2*t)/2""",
}
FIN = """\
domain: {x: [0, 0.05*m]}
constants: {m: 1, zero: 0}
equations: [u_xx = 900/m^2*(u - 20 - zero)]
conditions: [u = 95 + zero at x = 0, u_x = 0 at x = 0.05*m]
exact: zero + 20 + 75*cosh(30*(0.05 - x/m))/cosh(1.5)
"""


def problem(name):
    return saved(PROBLEMS[name].replace("\n        ", "\n"))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_is_solved_untuned_with_an_honest_verdict(train, name):
    metrics = train(problem(name))
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] < 3 * metrics["tolerance"]
    assert metrics["rel_l2"] < 10 * metrics["error_estimate"]


@pytest.mark.parametrize(
    "starved",
    [
        "model.grid=[2,2] grow=off",
        "points.interior=5 grow=off",
        "points.boundary=1 grow=off",
        "model=mlp",
        "grow.max_parameters=30",
    ],
)
def test_a_starved_run_is_not_called_converged(train, starved):
    metrics = train(problem("periodic wave"), "trainer.steps=3", "trainer.tolerance=1e-7", *starved.split())
    assert metrics["rel_l2"] > 10 * metrics["tolerance"]
    assert metrics["verdict"] != "converged"
    assert metrics["advice"]


def test_an_error_that_a_reaction_amplifies_is_not_hidden_by_a_small_residual(train):
    text = (
        "domain: {x: [-5, 15], t: [0, 2]}\ndefine: {g: 1/(1 + exp(x - 5*t))^2}\nexact: g\n"
        "equations: [u_t = u_xx + 6*u*(1 - u)]\nconditions: [u = g at t = 0, u = g on boundary]"
    )
    metrics = train(saved(text), "grow=off", "model.grid=[16,6]", "trainer.steps=15")
    assert np.sqrt(metrics["fresh_loss"]) < 0.1 * metrics["rel_l2"] < metrics["error_estimate"]


def test_a_solution_that_is_one_of_many_is_doubtful(train):
    metrics = train(saved("domain: {x: [0, 1]}\nequations: [u_xx = 2]\nconditions: [u = 0 at x = 0]"))
    assert metrics["verdict"] == "doubtful"


def test_units_do_not_change_the_accuracy(train):
    small, errors = (saved(FIN), "model.grid=[3]", "grow=off", "trainer.steps=0"), []
    for k, (m, zero) in enumerate([(1, 0), (1e3, 273.15), (1e-3, 0)]):
        units = f"problem.constants.m={m}", f"problem.constants.zero={zero}"
        errors.append(train(*small, *units, folder=f"run{k}")["max_abs"])
    np.testing.assert_allclose(errors, errors[0], rtol=1e-3)


def test_growth_resolves_what_a_fixed_layout_cannot(train):
    fixed = train(problem("stiff layer"), "model.grid=[6]", "grow=off", "trainer.steps=40", folder="fixed")
    grown = train(problem("stiff layer"), "model.grid=[6]", "grow=on", folder="grown")
    assert grown["n_parameters"] > fixed["n_parameters"]
    assert grown["rel_l2"] < min(1e-5, fixed["rel_l2"])


def test_windows_of_time_join_up(train):
    metrics = train(problem("periodic wave"), "grow.windows=3", "trainer.tolerance=1e-4", "model.grid=[12,5]")
    assert metrics["windows"] == read_csv("run/bumps.csv")["window"].nunique() == 3
    assert metrics["rel_l2"] < 1e-4


def test_constants_are_found_from_measurements(train):
    t = np.linspace(0, 6, 25)
    np.savetxt("data.csv", np.c_[t, np.exp(-0.2 * t) * np.cos(2 * t)], delimiter=",", header="t,u")
    text = "domain: {t: [0, 6]}\nfit: {c: 1, k: 1}\ndata: data.csv\nequations: [u_tt + c*u_t + k*u = 0]"
    assert train(saved(text))["fitted"] == pytest.approx({"c": 0.4, "k": 4.04}, rel=1e-4)


def test_an_unknown_field_is_found_from_measurements(train):
    x = np.linspace(0, 1, 40)
    np.savetxt("data.csv", np.c_[x, np.log(1 + x)], delimiter=",", header="x,u")
    text = (
        "domain: {x: [0, 1]}\nunknowns: [u, k]\ndata: data.csv\nequations: ['diff(k*u_x, x) = 0']\n"
        "conditions: [k = 1 at x = 0]\nexact: {k: 1 + x}"
    )
    assert train(saved(text))["rel_l2"] < 1e-3


@pytest.mark.long
def test_five_dimensions_train_and_draw(train):
    names = "xyzwv"
    text = (
        f"domain: {{{', '.join(f'{n}: [0, 1]' for n in names)}}}\ndefine: {{g: x*y + z}}\nexact: g\n"
        f"equations: [{' + '.join(f'u_{n}{n}' for n in names)} = 0]\nconditions: [u = g on boundary]"
    )
    small = "model.grid=[2,2,2,2,2]", "points.interior=600", "points.boundary=80"
    assert train(saved(text), *small, "trainer.steps=6", "grow=off", figures=True)["rel_l2"] < 2e-2
    assert Path("run/solution.png").exists()
