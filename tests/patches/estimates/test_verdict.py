"""The verdict on problems that are built to fool it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, saved, solved

from bumpcli import limits
from bumpcli.networks.methods import initial_guess

LINE = "domain: {{x: [0, 1]}}\nequations: [{}]\nconditions: [{}]"
SQUARE = "domain: {{x: [0, 1], y: [0, 1]}}\nequations: [{}]\nconditions: [{}]"
ILL_POSED = [
    (LINE.format("u_xx + pi^2*u = 0", "u = 0 on boundary"), "one of many"),
    (LINE.format("u_xx + (10*pi)^2*(u + x - x^2) = 2", "u = 0 on boundary"), "one of many"),
    (LINE.format("u_xx + pi^2*u = 1", "u = 0 on boundary"), "no solution"),
    (LINE.format("u_xx + 3.6*exp(u) = 0", "u = 0 on boundary"), "no solution"),
    (LINE.format("u_xx = 1", "u = 0 on boundary, u_x = 3 at x = 0"), "do not all hold"),
    (SQUARE.format("u_xx + u_yy = cos(pi*x)", "u_n = 0 on boundary"), "only up to a constant"),
    (SQUARE.format("u_xx + u_yy = 1", "u_n = 0 on boundary"), "no solution"),
    (
        SQUARE.format("u_xx + u_yy = 0", "u = y at x = 0, u = y at x = 1, u = 0 at y = 0"),
        "condition is missing",
    ),
    (
        "domain: {t: [0, 1]}\nequations: [u_tt = -u]\nconditions: [u = 1 at t = 0]",
        "initial condition is missing",
    ),
]
NETWORK = {"grow": "off", "trainer": {"steps": 3}}
DECAY = "domain: {t: [0, 3]}\nfit: {k: 0.5}\ndata: data.csv\nequations: [u_t = -k*u]"


def test_a_run_that_stops_before_its_patches_hold_a_resonance_is_not_converged():
    text = LINE.format("u_xx + (10*pi)^2*(u + x - x^2) = 2", "u = 0 on boundary")
    assert solved(text, trainer={"steps": 1}).metrics["verdict"] == "doubtful"


def measure(t, u):
    np.savetxt("data.csv", np.c_[t, u], delimiter=",", header="t,u")


@pytest.mark.filterwarnings("ignore:.*(missing|contradict)")
@pytest.mark.parametrize("options", [{}, NETWORK], ids=["patches", "network"])
@pytest.mark.parametrize(("text", "words"), ILL_POSED)
def test_a_problem_with_no_single_solution_is_never_converged_and_is_named(text, words, options):
    metrics = solved(text, **options).metrics
    assert metrics["verdict"] != "converged"
    assert words in " ".join(metrics["advice"])


def test_a_near_resonance_is_solved_and_named():
    text = LINE.format("u_xx + 9.8696*u = 1", "u = 0 on boundary")
    metrics = solved(
        text + "\nconstants: {k: sqrt(9.8696)}\nexact: (1 - cos(k*(x - 0.5))/cos(k/2))/k^2"
    ).metrics
    assert (metrics["verdict"], "resonance" in metrics["advice"][0]) == ("converged", True)
    assert metrics["rel_l2"] < 1e-6


def test_a_condition_is_not_missed_where_further_equations_stand_in_for_it(bump):
    problem = saved(SQUARE.format("u_x = 0, u_xx + u_yy = -2", "u = 0 at y = 0, u = 0 at y = 1"))
    result = bump("train", problem, "figures=false")
    assert (result.err, "converged" in result.out) == ("", True)


WELL = """
domain: {x: [0, 1]}
unknowns: [psi, N]
fit: {E: 4}
data: data.csv
equations: [-psi_xx/2 = E*psi, N_x = psi^2]
conditions: [psi = 0 on boundary, N = x on boundary]"""


@pytest.mark.parametrize("options", [{}, {"grow": "off"}], ids=["patches", "network"])
def test_a_jump_between_the_points_is_not_taken_for_a_solution(options):
    """psi = 0 meets everything but N_x = psi², and that only where N jumps from 0 to 1. The start is there,
    and no slope leads away from it."""
    Path("data.csv").write_text("x,psi\n0,0\n1,0\n")
    u = solved(WELL, **options)
    assert np.abs(u.field("psi", np.linspace(0, 1, 9))).max() < 1e-9
    assert u.metrics["verdict"] == "failed"
    assert u.metrics["error_estimate"] > 0.1
    assert u.metrics["fitted_std"]["E"] is None
    assert "do not determine E" in " ".join(u.metrics["advice"])


def test_the_same_problem_is_solved_from_a_guess():
    Path("data.csv").write_text("x,psi\n0,0\n1,0\n")
    metrics = solved(WELL + "\nguess: {psi: 5*x*(1 - x), N: x}").metrics
    assert metrics["verdict"] == "converged"
    assert metrics["fitted"]["E"] == pytest.approx(np.pi**2 / 2, rel=1e-5)


@pytest.mark.parametrize("model", ["bump", "spinn", "mlp"])
def test_a_network_that_misses_a_narrow_source_is_told_so(model):
    text = LINE.format("u_xx = exp(-((x - 0.4321)/1e-5)^2)/1e-5", "u = x on boundary")
    exact = "\nexact: x - sqrt(pi)*min(x*(1 - 0.4321), 0.4321*(1 - x))"
    metrics = solved(text + exact, model=model, **NETWORK).metrics
    assert metrics["verdict"] == "failed"
    assert metrics["error_estimate"] == pytest.approx(metrics["rel_l2"], rel=0.1)


@pytest.mark.long
def test_the_true_constant_lies_within_two_deviations_about_95_times_in_100():
    t, scores = np.linspace(0, 3, 60), []
    for seed in range(40):
        measure(t, 2 * np.exp(-1.3 * t) + np.random.default_rng(seed).normal(0, 0.02, len(t)))
        metrics = solved(DECAY).metrics
        assert metrics["verdict"] == "converged"
        assert metrics["noise"]["u"] == pytest.approx(0.02, rel=0.35)
        scores.append((metrics["fitted"]["k"] - 1.3) / metrics["fitted_std"]["k"])
    assert np.sum(np.abs(scores) < 2) >= 35
    assert 0.7 < np.std(scores) < 1.3


def test_a_deviation_is_that_of_nonlinear_regression():
    t = np.linspace(0, 3, 60)
    measure(t, 2 * np.exp(-1.3 * t) + np.random.default_rng(0).normal(0, 0.01, len(t)))
    u = solved(DECAY)
    slopes = np.c_[u(t) / u(0), -t * u(t)]
    want = u.metrics["noise"]["u"] * np.sqrt(np.linalg.inv(slopes.T @ slopes)[1, 1])
    assert u.metrics["fitted_std"]["k"] == pytest.approx(want, rel=0.01)


def test_data_that_the_equation_cannot_describe_are_not_called_noise():
    t = np.linspace(0, 3, 60)
    measure(t, np.exp(-t) + 0.05 * np.sin(4 * t))
    metrics = solved(DECAY).metrics
    assert (metrics["verdict"], "pattern" in " ".join(metrics["advice"])) == ("doubtful", True)


def test_constants_that_the_data_cannot_separate_are_named():
    t = np.linspace(0, 3, 30)
    measure(t, np.exp(-t))
    metrics = solved(DECAY.replace("{k: 0.5}", "{k: 0.5, c: 1}").replace("-k*u", "-k*c*u")).metrics
    assert metrics["verdict"] != "converged"
    assert "do not determine k and c separately" in " ".join(metrics["advice"])


SOURCE = """
domain: {t: [0, 3]}
unknowns: [u, f]
data: data.csv
equations: [u_t + u = f]
exact: {f: 2*cos(2*t) + sin(2*t)}"""


def test_a_field_found_from_noisy_data_is_converged_with_an_honest_error():
    t = np.linspace(0, 3, 300)
    measure(t, np.sin(2 * t) + np.random.default_rng(0).normal(0, 0.005, len(t)))
    metrics = solved(SOURCE).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["rel_l2"] < 3 * metrics["error_estimate"] < 0.1


def test_a_part_of_a_field_that_no_data_reach_is_named():
    t = np.linspace(0, 1, 100)
    measure(t, np.sin(2 * t) + np.random.default_rng(0).normal(0, 0.005, len(t)))
    metrics = solved(SOURCE).metrics
    assert metrics["verdict"] != "converged"
    assert "do not determine f everywhere" in " ".join(metrics["advice"])


def test_a_size_that_the_product_chooses_is_within_the_limit():
    names = "abcde"
    text = f"domain: {{{', '.join(f'{n}: [0, 1]' for n in names)}}}\nconditions: [u = 0 on boundary]\n"
    text += f"equations: [{' + '.join(f'u_{n}{n}' for n in names)} = sin(20*(a + b + c + d + e))]"
    task = job_of(saved(text), "grow=off").task
    design = initial_guess.first_design(task, task.scales, task.problem.domain)
    assert np.prod(design.counts) * 16 <= limits.GAUSS_NEWTON_PARAMETERS


def test_a_limit_on_the_time_bounds_the_search_for_a_start(train, monkeypatch):
    built, build = [], initial_guess.build
    monkeypatch.setattr(initial_guess, "build", lambda *arguments: built.append(1) or build(*arguments))
    assert train("problem=poisson", "trainer.max_seconds=0")["stop_reason"] == "max_seconds"
    assert len(built) == 1
