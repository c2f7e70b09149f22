"""Notation, places, materials, parameters, tables, eigenvalues, integrals and complex fields."""

import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import problem_of, read_csv, saved, solved
from scipy.special import ellipe, jn_zeros

import bumpcli
from bumpcli import InputError

PLANE = "domain: {x: [0, 1], theta: [0, 2]}\nconstants: {k: 3}\nunknowns: [u]\n"
LINE = "domain: {x: [0, 1]}\n"


def residual(head, equation):
    return problem_of(f"{head}equations:\n  - {equation}").equations[0].residual


@pytest.mark.parametrize(
    ("head", "written", "plain"),
    [
        (PLANE, "du/dx + d2u/dtheta2", "u_x + u_thetatheta"),
        (PLANE, "∂²u/∂x∂theta + d^2u/dx^2", "u_xtheta + u_xx"),
        (PLANE, "d/dx(x*u) + diff(u, x, 2, theta)", "u + x*u_x + u_xxtheta"),
        (PLANE, "laplacian(u) + Δu + ∇²u", "3*u_xx + 3*u_thetatheta"),
        (PLANE, "div(x*grad(u)) + dot([1, k], ∇u)", "2*u_x + x*u_xx + x*u_thetatheta + k*u_theta"),
        (PLANE, "u(x, theta)*ln(100)/log10(100)", "u*log(10)"),
        (LINE, "u'' + (x*u)′", "u_xx + u + x*u_x"),
        (LINE + "constants: {du: 6, dx: 3, ln: 2, mean: 1, n: 1}\n", "du/dx*ln*mean*n*u", "4*u"),
    ],
)
def test_other_notation_means_what_the_plain_one_does(head, written, plain):
    difference = (residual(head, f"{written} = 0") - residual(head, f"{plain} = 0")).expand()
    assert abs(difference.xreplace({s: 0.7 + k for k, s in enumerate(difference.free_symbols)})) < 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_a_random_complex_expression_has_numpys_value(seed):
    rng = random.Random(seed)
    names = {"exp": np.exp, "sin": np.sin, "cosh": np.cosh, "sqrt": np.sqrt, "tanh": np.tanh, "conj": np.conj}

    def expression(depth):
        if not depth:
            return rng.choice(["x", "(0.3 + 0.8j)", "(x - 0.4j)", "1.5"])
        a, b = expression(depth - 1), expression(depth - 1)
        return rng.choice(
            [f"({a} + {b})", f"({a}*{b})", f"({a}/(3 + {b}))", f"{a}**2", f"{rng.choice([*names])}({a})"]
        ).join("()")

    text = expression(3)
    problem = problem_of(f"{LINE}equations: ['u = 1j + {text}']")
    x, zero = np.array([[0.3]]), np.zeros(2)
    real, imaginary = (-problem.rows_at(equation, x, 0 * x, zero)[0, 0] for equation in problem.equations)
    assert real + 1j * imaginary == pytest.approx(1j + eval(text, names | {"x": 0.3 + 0j}), rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_random_tokens_give_a_problem_or_a_clear_error(seed):
    rng, accepted = random.Random(seed), 0
    words = [
        "u",
        "u",
        "u",
        "x",
        "k",
        "2",
        "2j",
        "+",
        "+",
        "-",
        "*",
        "/",
        "^",
        "(",
        "(",
        ")",
        ")",
        "[",
        "]",
        ",",
        "'",
        "du/dx",
        "∂u/∂x",
        "d2u/dx2",
        "d/dx",
        "Δ",
        "∇",
        "grad(",
        "div(",
        "dot(",
        "diff(",
        "integral(",
        "maximum(",
        "inside(s)",
        "where(",
        "besselj(",
        "real(",
        "<",
        "=",
        "at",
        "on",
        "theta",
        "n",
        "u(0,theta)",
        "u_x",
    ]
    for _ in range(150):
        text, key = " ".join(rng.choices(words, k=rng.randint(1, 6))), rng.randrange(3)
        entry = (
            f'equations: ["u = {text} + 1"]',
            f'conditions: ["u = {text}"]',
            f'quantities: {{q: "{text}"}}',
        )[key]
        try:
            accepted += bool(problem_of(f"{PLANE}shapes: {{s: {{center: [0, 0], radius: 0.5}}}}\n{entry}"))
        except InputError as error:
            assert str(error).startswith("p.yaml, ")
    assert accepted


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("equations: [u_xx = 2x]", "write products with *"),
        ("equations: [u_xx = np.sin(x)]", "not np.sin"),
        ("equations: ['Derivative(u, x) = 0']", "write diff(u, x)"),
        ("equations: ['u[0] = 1']", "name each unknown"),
        ("equations: [u_xx == 0]", "'==' is for tests"),
        ("equations: ['\\frac{a}{b} = u']", "LaTeX"),
        ("equations: [du/dx^2 = 1]", "for a square"),
        ("equations: [u_x = u(x - 1)]", "shifted place"),
        ("equations: [u_xx = maximum(u)]", "an integral or a mean can"),
        ("equations: [u_xx = i*u]", "1j"),
        ("conditions: [u(0) = u(1)]", "periodic in x"),
        ("quantities: {q: u}", "not one number"),
        ("equations: ['diff(sign(x - 0.5), x)*u_x = 1']", "Keep it with the flux"),
        ("eigenvalue: {name: E}\nequations: [u_xx = E*u]", "none is lowest"),
        ("eigenvalue: {name: E}\nequations: [-u_xx = E*u + 1]", "no source"),
        ("parameters: {k: [0, 1]}\nconditions: [u = 0 at k = 0]", "is a parameter"),
        ("tables: {a: a.csv}\nequations: [u_xx = a]", "does not cover x ="),
    ],
)
def test_a_mistake_is_refused_with_what_to_write(bump, entry, words):
    Path("a.csv").write_text("x,a\n0,1\n0.5,2\n")
    result = bump("train", saved(LINE + entry + "\nequations: [u_xx = 0]" * ("equations" not in entry)))
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert words in result.err


EXACT = {
    "a round inclusion": """
        domain: {x: [-1, 1], y: [-1, 1]}
        shapes: {f: {center: [0, 0], radius: 0.4}}
        define: {k: 'where(inside(f), 50, 1)',
          g: 'x*where(inside(f), 2/51, 1 - 49/51*0.16/(x^2 + y^2 + 1e-30))'}
        equations: [div(k*grad(u)) = 0]
        conditions: [u = g on boundary]
        exact: g""",
    "layers, with a factor outside that jumps too": """
        domain: {x: [0, 1], t: [0, 1]}
        define: {k: 'where(x < 0.5, 4, 1)', c: 'where(x < 0.5, 4, 1)'}
        equations: ['u_t = diff(k*u_x, x)/c']
        conditions: ['u = exp(-t)*sin(x - 0.5)/k at t = 0', 'u = exp(-t)*sin(x - 0.5)/k on boundary']
        exact: exp(-t)*sin(x - 0.5)/k""",
    "a stepped beam": """
        domain: {x: [0, 2]}
        equations: ['diff(where(x < 1, 2, 1)*u_xx, x, 2) = 0']
        conditions: [u(0) = 0, u'(0) = 0, u''(2) = 1, u'''(2) = 0]
        exact: x^2/4 + max(x - 1, 0)^2/4""",
    "a split wall": """
        domain: {x: [-1, 1], y: [0, 1]}
        define: {g: sqrt((sqrt(x^2 + y^2) - x)/2)}
        equations: [Δu = 0]
        conditions: ['u = 0 at y = 0, x > 0', 'du/dn = 0 at y = 0, x < 0', u = g on rest]
        exact: g""",
    "a value in the middle": """
        domain: {x: [0, 1]}
        equations: [u'' = -u]
        conditions: [u(0.3) = 1, u'(0.3) = 0]
        exact: cos(x - 0.3)""",
    "a parameter in a condition": """
        domain: {x: [0, 1]}
        parameters: {Bi: [0.1, 10]}
        equations: [u'' = 0]
        conditions: [u(0) = 1, u'(1) + Bi*u(1) = 0]
        exact: 1 - Bi*x/(1 + Bi)""",
    "a normalised density": """
        domain: {x: [-7, 7]}
        equations: ['diff(x*u, x) + u_xx = 0']
        conditions: [x*u + u_x = 0 on boundary, 'integral(u, x) = 1']
        exact: exp(-x^2/2)/sqrt(2*pi)""",
    "a shape drawn out in space": """
        domain: {x: [-1, 1], y: [-1, 1], z: [0, 1]}
        shapes: {rod: {center: [0, 0], radius: 1, axes: [x, y]}}
        region: rod
        define: {g: 'besselj(0, sqrt(x^2 + y^2))*exp(z)'}
        equations: [laplacian(u) = 0]
        conditions: [u = g on boundary]
        exact: g""",
}


@pytest.mark.parametrize("name", EXACT)
def test_a_feature_is_solved_to_the_tolerance(name):
    metrics = solved(EXACT[name]).metrics
    assert (metrics["verdict"], metrics["advice"]) == ("converged", [])
    assert metrics["rel_l1"] < 2e-6


def test_quantities_on_an_ellipse_have_their_closed_forms_within_their_stated_errors():
    metrics = solved("""
        domain: {x: [-2, 2], y: [-1, 1]}
        shapes: {bar: {center: [0, 0], radii: [2, 1]}}
        region: bar
        equations: [laplacian(u) = -2]
        conditions: [u = 0 on bar]
        quantities: {J: 2*integral(u), rim: integral(1) on bar, stress: maximum(abs(u_n)) on bar,
          mid: 'u(1, 0)',
                     cut: mean(u) at x = 0}""").metrics
    for name, want in {
        "J": 1.6 * np.pi,
        "rim": 8 * ellipe(0.75),
        "stress": 1.6,
        "mid": 0.6,
        "cut": 1.6 / 3,
    }.items():
        assert abs(metrics["quantities"][name] - want) <= metrics["quantity_errors"][name] + 1e-10 < 1e-5


def test_a_sweep_has_a_column_for_each_quantity(bump):
    problem = saved(
        LINE + "constants: {k: 1}\nequations: [u' = k]\nconditions: [u(0) = 0]\nquantities: {end: u(1)}"
    )
    assert (
        bump("train", "-m", problem, "problem.constants.k=2,5", "figures=false", "hydra.sweep.dir=s").status
        == 0
    )
    assert read_csv("s/summary.csv")["quantities.end"].tolist() == pytest.approx([2, 5])


def test_repeated_eigenvalues_are_all_found_with_orthonormal_modes(bump):
    u = solved("""
        domain: {x: [0, pi], y: [0, pi]}
        eigenvalue: {name: E, count: 6}
        equations: [-Δu = E*u]
        conditions: [u = 0 on boundary]""")
    assert u.metrics["verdict"] == "converged"
    assert u.metrics["eigenvalues"] == pytest.approx([2, 5, 5, 8, 10, 10], rel=1e-8)
    x = (np.arange(20) + 0.5) * np.pi / 20
    modes = np.array([u.mode(k)(x[:, None], x).ravel() for k in range(1, 7)])
    np.testing.assert_allclose(modes @ modes.T * (np.pi / 20) ** 2, np.eye(6), atol=1e-5)
    assert bump("eval", "run", "--grid", "5", "--mode", "4", "--residuals", "--out", "u.csv").status == 0
    assert read_csv("u.csv").u.abs().max() == pytest.approx(2 / np.pi, rel=1e-5)
    assert read_csv("u.csv").residual.abs().max() < 1e-3
    assert "no mode 7" in bump("eval", "run", "--grid", "5", "--mode", "7", "--out", "u.csv").err


@pytest.mark.parametrize(
    ("text", "want"),
    [
        (
            "domain: {r: [0, 100]}\neigenvalue: {name: E, count: 3}\nequations: [-u_rr/2 - u/r = E*u]",
            [-1 / 2, -1 / 8, -1 / 18],
        ),
        (
            "domain: {x: [0, pi]}\neigenvalue: {name: E, count: 2, near: 100}\nequations: [-u_xx = E*u]",
            [81, 100],
        ),
        (
            "domain: {x: [-1, 1], y: [-1, 1]}\nshapes: {d: {center: [0, 0], radius: 1}}\nregion: d\n"
            "eigenvalue: {name: k, count: 3}\nequations: [Δu + k^2*u = 0]",
            [*jn_zeros(0, 1), *jn_zeros(1, 1), *jn_zeros(1, 1)],
        ),
    ],
)
def test_eigenvalues_are_the_known_ones(text, want):
    assert solved(text + "\nconditions: [u = 0 on boundary]").metrics["eigenvalues"] == pytest.approx(
        want, rel=1e-7
    )


def test_a_complex_evolution_gives_complex_values_and_two_columns(bump):
    u = solved("""
        domain: {x: [-8, 8], t: [0, 1]}
        define: {g: exp(0.5j*t)/cosh(x)}
        equations: [1j*u_t + u_xx/2 + abs(u)^2*u = 0]
        conditions: [u = g at t = 0, u = g on boundary]""")
    assert u(0.5, 1) == pytest.approx(np.exp(0.5j) / np.cosh(0.5), abs=1e-6)
    assert u.field("u_t", 0, 1) == pytest.approx(0.5j * np.exp(0.5j), abs=1e-4)
    assert bump("eval", "run", "--grid", "3", "--derivatives", "u_x", "--out", "u.csv").status == 0
    assert list(read_csv("u.csv")) == ["x", "t", "u.real", "u.imag", "u_x.real", "u_x.imag"]


def test_tables_on_a_grid_scattered_and_of_corners_go_with_their_run():
    Path("in").mkdir()
    x, y = np.stack(np.meshgrid(*[np.linspace(0, 1, 25)] * 2)).reshape(2, -1)
    np.savetxt("in/k.csv", np.c_[x, y, np.exp(x * y)], delimiter=",", header="x,y,k")
    x, y = np.random.default_rng(0).random((2, 500))
    np.savetxt("in/f.csv", np.c_[x, y, y * np.exp(x * y)], delimiter=",", header="x,y,source")
    Path("in/p.csv").write_text("x,y\n0,0\n1,0\n0,1\n")
    solved("""
        domain: {x: [0, 1], y: [0, 1]}
        shapes: {p: {polygon: in/p.csv}}
        region: p
        tables: {k: in/k.csv, f: {file: in/f.csv, column: source}}
        equations: [div(k*grad(u)) = f]
        conditions: [u = x on boundary]""")
    shutil.rmtree("in")
    u = bumpcli.load("run")
    assert u(0.3, 0.4) == pytest.approx(0.3, abs=1e-6)
    assert abs(u.residuals(0.3, 0.4)[0]) < 1e-4


@pytest.mark.parametrize(("kind", "want"), [("linear", 2.5), ("nearest", 2.5), ("smooth", None)])
def test_a_table_is_interpolated_as_asked(kind, want):
    Path("f.csv").write_text("t,f\n0,0\n1,2\n2,1\n")
    u = solved(
        f"domain: {{t: [0, 2]}}\ntables: {{f: {{file: f.csv, interpolation: {kind}}}}}\n"
        "equations: [u' = f]\nconditions: [u(0) = 0]"
    )
    assert u(2) == pytest.approx(want or 3, abs=1e-8)  # the trapezoidal rule, or Simpson's
    assert u(0.5) == pytest.approx({"linear": 0.25, "nearest": 0, "smooth": 0.375}[kind], abs=1e-8)


def test_one_network_takes_parts_of_walls_and_quantities_and_refuses_materials():
    text = """
        domain: {x: [0, 1], y: [0, 1]}
        equations: [Δu = 0]
        conditions: ['u = x at y = 0, x < 0.5', u = x on rest]
        quantities: {total: integral(u)}"""
    assert solved(text, grow="off", model={"grid": [6, 6]}, trainer={"steps": 2}).metrics["quantities"][
        "total"
    ] == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(InputError, match="Use grow=on"):
        solved(EXACT["a stepped beam"], grow="off")
