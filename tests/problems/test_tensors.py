"""Vectors, tensors and round bodies, against NumPy and against Cartesian differences."""

import contextlib
import random

import numpy as np
import pytest
from helpers import problem_of

from bumpcli import InputError
from bumpcli.problems.expressions.symbols import Formula

SPACE = "domain: {x: [0, 1], y: [0, 1], z: [0, 1]}"


def value(head, text, at):
    """Through a quantity, with all that the reader does."""
    problem = problem_of(f"{head}\nquantities: {{q: '{text} at {at}'}}")
    (quantity,) = problem.quantities
    x = np.array([[quantity.place.fixed[k]] for k in range(problem.dim)])
    return Formula(quantity.expression)(problem.known(x), 1).item()


def random_value(rng, rank, depth):
    """Its text and its value."""
    if depth == 0:
        found = np.round(np.reshape([rng.uniform(-2, 2) for _ in range(3**rank)], (3,) * rank), 2)
        return f"({found.tolist()})", found
    (s, a), (v, b), (w, c), (t, d), (r, e) = (
        random_value(rng, k, rng.randrange(depth)) for k in (0, 1, 1, 2, 2)
    )
    return rng.choice([
        [(f"dot({v}, {w})", b @ c), (f"trace({t})", np.trace(d)), (f"inner({t}, {r})", np.sum(d * e)),
         (f"norm({t})", np.linalg.norm(d)), (f"{t}[y, z]", d[1, 2]), (f"{v}[z]", b[2])],
        [(f"dot({t}, {v})", d @ b), (f"dot({v}, {t})", b @ d), (f"cross({v}, {w})", np.cross(b, c)),
         (f"({s}*{v} - {w})", a * b - c), (f"{t}[y]", d[1])],
        [(f"dot({t}, {r})", d @ e), (f"outer({v}, {w})", np.outer(b, c)), (f"transpose({t})", d.T),
         (f"(sym({t}) + {s}*identity)", (d + d.T) / 2 + a * np.eye(3))],
    ][rank])  # fmt: skip


@pytest.mark.parametrize("seed", range(3))
def test_random_tensor_algebra_agrees_with_numpy(seed):
    rng = random.Random(seed)
    for _ in range(6):
        text, want = random_value(rng, 0, 3)
        assert value(SPACE, text, "x = 0, y = 0, z = 0") == pytest.approx(want, abs=1e-9), text


FIELDS = "define: {{U: [r*exp(r^2 - z), cos(z)*r^2], f: exp(r^2)*z, S: 'grad(U) + outer(U, U) + f*identity'}}"
CARTESIAN = f"""{SPACE}
define:
  q: x^2 + y^2
  U: [x*exp(q - z), y*exp(q - z), cos(z)*q]
  f: exp(q)*z
  S: grad(U) + outer(U, U) + f*identity"""


@pytest.mark.parametrize(
    "text",
    ["div(U)", "laplacian(f)", "laplacian(U)[{r}]", "div(S)[{r}]", "div(S)[z]", "S[{h}, {h}]", "inner(S, S)",
     "dot(grad(U), U)[{r}]", "curl(curl(U))[z]", "curl(curl(U))[{r}]"],
)  # fmt: skip
@pytest.mark.parametrize("order", ["r: [0, 1], z: [0, 1]", "z: [0, 1], r: [0, 1]"])
def test_cylindrical_calculus_is_the_cartesian_one_on_a_meridian(text, order):
    head = f"coordinates: cylindrical\ndomain: {{{order}}}\n{FIELDS.format()}"
    head = (
        head
        if order[0] == "r"
        else head.replace("[r*exp(r^2 - z), cos(z)*r^2]", "[cos(z)*r^2, r*exp(r^2 - z)]")
    )
    want = value(CARTESIAN, text.format(r="x", h="y"), "x = 0.7, y = 0, z = 0.4")
    assert value(head, text.format(r="r", h="theta"), "r = 0.7, z = 0.4") == pytest.approx(want)


@pytest.mark.parametrize("text", ["div(U)", "div(sym(grad(U)))[{}]", "trace(grad(U))", "laplacian(U[{0}]/R)"])
def test_spherical_calculus_is_the_cartesian_one_on_a_ray(text):
    round_ = "coordinates: spherical\ndomain: {r: [0, 1]}\ndefine: {R: r, U: [r*sin(r^2)]}"
    flat = f"{SPACE}\ndefine: {{R: x, U: 'sin(x^2 + y^2 + z^2)*[x, y, z]'}}"
    want = value(flat, text.format("x"), "x = 0.7, y = 0, z = 0")
    assert value(round_, text.format("r"), "r = 0.7") == pytest.approx(want)


def test_a_files_own_names_win_over_the_newer_built_in_ones():
    names = "identity", "trace", "sym", "norm", "inner", "outer", "cross", "curl", "jump", "inf", "transpose"
    head = f"domain: {{r: [0, inf], z: [0, 1]}}\nconstants: {dict.fromkeys(names, 2)}"
    assert value(head, f"{'*'.join(names)} + laplacian(r^2)", "r = inf, z = 0") == 2**11 + 2


PLANE = "domain: {x: [0, 1], y: [0, 1]}\nunknowns: [u, v]\ndefine: {U: [u, v]}\n"
LINE = "domain: {x: [0, 1], t: [0, 1]}\n"


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (PLANE + "equations: [grad(U) = U]", "2×2 tensor cannot be added or equated to a vector of 2"),
        (PLANE + "equations: [div(grad(U) - u) = 0]", "factor such as identity"),
        (PLANE + "equations: [grad(U)*U = 0]", r"write dot\(a, b\)"),
        (PLANE + "equations: [trace(U) = 0]", "trace takes a tensor"),
        (PLANE + "equations: ['U[0] = 0']", r"as in U\[x\]"),
        (PLANE + "conditions: [u*n_x = 0 on boundary]", r"n\[x\]"),
        ("domain: {x: [0, np.inf]}", "not np.sin, np.inf"),
        ("domain: {x: [0, s(t)], t: [0, 1]}", r"s\(t\) is not declared"),
        ("domain: {x: [0, s], t: [0, 1]}\nunknowns: [u, s]", r"Declare it as s\(t\)"),
        (LINE + "unknowns: [u, s]\nequations: [u_t = s(t)]", r"list it as s\(t\)"),
        ("domain: {x: [0, s], y: [0, 1], t: [0, 1]}\nunknowns: [u, s(t)]", "just one spatial coordinate"),
        ("domain: {x: [0, inf]}\ndata: d.csv", "unbounded axis cannot be combined with data"),
        ("domain: {x: [0, inf]}\nconditions: [u_x = 1 at x = inf]", "finite limit"),
        ("domain: {x: [0, 1]}\nconditions: [u = 1 at x = inf]", "does not reach"),
        ("domain: {t: [0, inf]}", "only a spatial coordinate"),
        ("coordinates: polar\ndomain: {r: [0, 1]}", "cylindrical, spherical"),
        (LINE + "conditions: [jump(u_x) = 1 at x = 0.5]", "jump takes the values"),
        (LINE + "conditions: [u_x = jump(u) at x = 1]", "only inside the domain"),
        (LINE + "equations: ['u_t = integral(u, t)']", "over time is not supported"),
        (
            SPACE + "\nshapes: {h: {center: [0, 0], radius: 0.5, axes: [x, y]}}\nregion: box - h\n"
            "conditions: ['u = 0 on h, z = 0.5']",
            "only a line.*0.5 < z < 0.55",
        ),
    ],
)
def test_a_near_miss_gets_its_hint(file, words):
    with pytest.raises(InputError, match=words):
        problem_of(file)


@pytest.mark.parametrize("seed", range(2))
def test_random_relations_are_read_or_refused_and_never_crash(seed):
    rng, accepted = random.Random(seed), 0
    atoms = ["u", "U", "n", "identity", "r", "s", "s_t", "2", "1j", "inf", "[u, 1]", "0"]
    calls = [
        "grad({})",
        "div({})",
        "sym({})",
        "curl({})",
        "norm({})",
        "jump({})",
        "mean({}, r)",
        "integral({})",
    ]
    calls += [
        "{}[r]",
        "{}[r, z]",
        "dot({}, {})",
        "outer({}, {})",
        "cross({}, {})",
        "{}*{}",
        "({} + {})",
        "[{}, {}]",
    ]

    def text(depth):
        return (
            rng.choice(calls).format(text(depth - 1), text(rng.randrange(depth)))
            if depth
            else rng.choice(atoms)
        )

    for _ in range(40):
        place = rng.choice(["on boundary", "at r = 0.5", "at r = 1", "at z = 1", "at t = 0"])
        with contextlib.suppress(InputError):
            problem_of(
                "coordinates: cylindrical\ndomain: {r: [0, 1], z: [0, 1], t: [0, 1]}\n"
                "unknowns: [u, w, s(t)]\n"
                "define: {U: [u, w]}\nequations: [U_t = ΔU, s_t = 1]\n"
                f"conditions: ['{text(rng.randrange(3))} = {rng.choice([0, 0, text(1)])} {place}']"
            )
            accepted += 1
    assert 2 < accepted < 50
