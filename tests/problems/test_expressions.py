"""Seeded property tests of the parser, and that a problem file cannot run code."""

import contextlib
import math
import random
from pathlib import Path

import numpy as np
import pytest
from helpers import problem_of, saved

from bumpcli import InputError
from bumpcli.problems.expressions.parser import parse
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.expressions.symbols import Formula, Symbols

SMOOTH = {"sin": math.sin, "cos": math.cos, "tanh": math.tanh, "erf": math.erf}


def value(text, x=0.7):
    scope = Scope(Symbols("x", "u"))
    scope.declare("x", symbol := scope.symbols.coordinates[0])
    return Formula(parse(text, scope))({symbol: np.array([x])}, 1)[0, 0]


def random_expression(rng, depth):
    """Text with as few brackets as its precedence needs, that precedence, and the same as a function."""
    if depth == 0:
        number = round(rng.uniform(0.1, 3), 2)
        return rng.choice([("x", 4, lambda x: x), (str(number), 4, lambda x: number)])
    (a, pa, f), (b, pb, g) = (random_expression(rng, rng.randrange(depth)) for _ in "ab")
    name = rng.choice(list(SMOOTH))

    def wrap(text, has, needs):
        return text if has >= needs else f"({text})"

    return rng.choice([
        (f"{a} + {b}", 0, lambda x: f(x) + g(x)),
        (f"{a} - {wrap(b, pb, 1)}", 0, lambda x: f(x) - g(x)),
        (f"{wrap(a, pa, 1)}*{wrap(b, pb, 1)}", 1, lambda x: f(x) * g(x)),
        (f"{wrap(a, pa, 1)}/(2 + sin({b}))", 1, lambda x: f(x) / (2 + math.sin(g(x)))),
        (f"-{wrap(a, pa, 2)}", 2, lambda x: -f(x)),
        (f"{wrap(a, pa, 4)}{rng.choice(['^', '**'])}2", 3, lambda x: f(x) ** 2),
        (f"{name}({a})", 4, lambda x: SMOOTH[name](f(x))),
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_and_their_derivatives_have_their_values(seed):
    rng = random.Random(seed)
    for _ in range(25):
        text, _, function = random_expression(rng, 5)
        assert value(text) == pytest.approx(function(0.7), rel=1e-11, abs=1e-11), text
        slope = (function(0.7 + 1e-6) - function(0.7 - 1e-6)) / 2e-6
        assert value(f"diff({text}, x)") == pytest.approx(slope, rel=1e-5, abs=1e-6), text


@pytest.mark.parametrize("seed", range(4))
def test_random_text_is_parsed_or_refused_and_never_crashes(seed):
    rng, accepted = random.Random(seed), 0
    words = [*"x019+-*/^(),<=.'_ [π²", "1e308", "sin(", "log(", "where(", "diff(", "max(", "sqrt(", "u_x"]
    for _ in range(1_500):
        with contextlib.suppress(InputError):
            value("".join(rng.choices(words, k=rng.randint(1, 7))))
            accepted += 1
    assert 20 < accepted < 1_000


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("1/2*4", 2),
        ("−2π·x²", -2 * math.pi * 0.49),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("min(3, x, 2) + max(x, -1) + abs(-x) + sign(-x)", 1.1),
        ("where(0 < x < 1 and x > 0.5, 1, 2)", 1),
        ("where(x < 0, log(-x), 5)", 5),
    ],
)
def test_expressions_mean_what_they_do_on_paper(text, want):
    assert value(text) == pytest.approx(want)


HUGE = ["9^9^9^9", "1/0", "(" * 200 + "x" + ")" * 200, "x+" * 6_000 + "x", "-" * 5_000 + "x"]


@pytest.mark.parametrize("text", HUGE, ids=range(len(HUGE)))
def test_huge_expressions_are_refused(text):
    with pytest.raises(InputError, match=r"not finite|too many"):
        value(text)


def test_names_that_sympy_or_python_reserve_belong_to_the_user():
    problem = problem_of(
        "domain: {x: [0, 1]}\nconstants: {E: 2, I: 3, S: 5, N: 7, gamma: 11, beta: 13, lambda: 17}\n"
        "equations: [u_x = E*I*S*N*gamma*beta*lambda]"
    )
    assert float(problem.equations[0].residual.as_coeff_Add()[0]) == -510_510


@pytest.mark.parametrize(
    "line",
    [
        "define: {f: \"__import__('pathlib').Path('ran').touch()\"}",
        "define: {f: 'x.__class__'}",
        "define: {f: !!python/object/apply:os.mkdir [ran]}",
        "define: {f: '${oc.env:A_NUMBER}'}",
        "_target_: os.mkdir",
        "defaults: [{override /hydra/launcher: joblib}]",
        "solver: {all: {hydra.callbacks: x}}",
    ],
)
def test_a_problem_file_cannot_run_code_or_read_the_environment(bump, monkeypatch, line):
    monkeypatch.setenv("A_NUMBER", "3")
    assert bump("train", saved(f"domain: {{x: [0, 1]}}\nequations: [u_x = 1]\n{line}\n")).status == 2
    assert not Path("ran").exists()
