"""det, inv, mises and principal, against NumPy and against solids with known stresses."""

import numpy as np
import pytest
from helpers import problem_of, solved

from bumpcli import InputError
from bumpcli.problems.expressions.complexes import parts
from bumpcli.problems.expressions.parser import parse_value
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.expressions.symbols import Formula, Symbols
from bumpcli.problems.expressions.tensors import components

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
STATES = {
    "general": [3, 1, -2],
    "uniaxial": [5, 0, 0],
    "hydrostatic": [-7, -7, -7],
    "zero": [0, 0, 0],
    "nearly equal": [1 + 1e-9, 1, 1 - 1e-9],
}


def written(matrix):
    return repr(np.asarray(matrix).tolist())


def at(text, s=0.0):
    """The components of an expression in s."""
    scope = Scope(symbols := Symbols(["s"], []))
    scope.declare("s", symbols.coordinates[0])
    pairs = [part for own in components(parse_value(text, scope)) for part in parts(own)]
    values = Formula(*pairs)({symbols.coordinates[0]: np.array([s])}, 1)[:, 0]
    return np.real_if_close(values[::2] + 1j * values[1::2])


def symmetric(rng, size):
    matrix = rng.normal(size=(size, size))
    return matrix + matrix.T


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_det_and_inv_are_numpy_s(size, imaginary):
    a, b, c = np.random.default_rng(size).normal(size=(3, size, size))
    text, matrix = f"{written(a + imaginary * c)} + s*{written(b)}", a + imaginary * c + 0.3 * b
    assert at(f"det({text})", 0.3) == pytest.approx(np.linalg.det(matrix))
    assert at(f"inv({text})", 0.3) == pytest.approx(np.linalg.inv(matrix).ravel())


@pytest.mark.parametrize("state", STATES)
def test_principal_values_keep_their_digits_and_a_slope_where_they_coincide(state):
    stress, change = TURN @ np.diag(STATES[state]) @ TURN.T, symmetric(np.random.default_rng(1), 3)
    text = f"{written(stress)} + s*{written(change)}"
    a, b, c = STATES[state]
    assert at(f"principal({text})") == pytest.approx([a, b, c], abs=1e-14)
    want = np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)
    assert at(f"mises({text})") == pytest.approx(want, abs=1e-14)
    assert at(f"diff(principal({text}), s)").sum() == pytest.approx(np.trace(change))
    assert np.isfinite(at(f"[diff(principal({text})[1], s, 2), diff(mises({text}), s, 2)]")).all()


@pytest.mark.parametrize("size", [2, 3])
def test_the_slopes_of_principal_values_are_those_of_finite_differences(size):
    rng, h = np.random.default_rng(size), 1e-4
    a, b = symmetric(rng, size), symmetric(rng, size)
    below, middle, above = (np.linalg.eigvalsh(a + s * b)[::-1] for s in (-h, 0, h))
    text = f"principal({written(a)} + s*{written(b)})"
    assert at(f"diff({text}, s)") == pytest.approx((above - below) / (2 * h), rel=1e-5)
    assert at(f"diff({text}, s, 2)") == pytest.approx((above - 2 * middle + below) / h**2, rel=1e-4)


def test_a_2_by_2_tensor_is_plane_stress():
    assert at("mises([[3, 2], [2, -1]])") == pytest.approx(np.sqrt(9 + 3 + 1 + 12))
    assert at("principal([[1, 2], [2, 1]])") == pytest.approx([3, -1])
    assert at("[mises([[-4]]), principal([[-4]])[1]]") == pytest.approx([4, -4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("det([1, 2])", "takes a tensor"),
        ("inv([[1, 2], [2, 4]])", "determinant is not 0"),
        ("mises([[1j]])", "real tensor"),
        ("principal([[1, s], [0, 1]])", "principal(sym(A))"),
        ("principal([[1, s], [s, 1]])[0]", "from 1 to 2"),
    ],
)
def test_what_has_no_meaning_is_refused(text, words):
    with pytest.raises(InputError) as error:
        at(text)
    assert words in str(error.value)


def test_a_name_of_the_user_wins():
    text = "domain: {x: [0, 1]}\nconstants: {det: 2, inv: 3}\ndefine: {mises: x, principal: det*inv*mises}\n"
    assert solved(text + "equations: [u = principal]")(0.5) == pytest.approx(3)


def test_a_thick_tube_has_lame_s_three_principal_stresses():
    """In plane strain, with radii 1 and 2 under a pressure 3: σ = 1 ± 4/r², and 2ν along the axis."""
    text = """
        coordinates: cylindrical
        domain: {r: [1, 2]}
        define: {e: "sym(grad([u]))", S: e + 0.75*trace(e)*identity}
        equations: [div(S) = 0]
        conditions: ["S[r, r] = -3 at r = 1", "S[r, r] = 0 at r = 2"]
        quantities:
          first: maximum(principal(S)[r])
          second: mean(principal(S)[2])
          third: minimum(principal(S)[3])
          worst: maximum(mises(S))
          product: det(S) at r = 1"""
    want = {"first": 5, "second": 0.6, "third": -3, "worst": np.sqrt(48.16), "product": -9}
    assert solved(text).metrics["quantities"] == pytest.approx(want, rel=1e-5)


def test_the_extremes_of_a_pulled_rod_are_found_though_it_has_an_axis():
    text = """
        coordinates: cylindrical
        domain: {r: [0, 1], z: [0, 1]}
        unknowns: [u, w]
        define: {e: "sym(grad([u, w]))", S: e + 0.75*trace(e)*identity}
        equations: [div(S) = 0]
        conditions: ["[S[r, z], w] = 0 at z = 0", "dot(S, n) = 2*n at z = 1", "dot(S, n) = 0 at r = 1"]
        quantities: {first: "maximum(principal(S)[1])", worst: maximum(mises(S))}"""
    metrics = solved(text).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["quantities"] == pytest.approx({"first": 2, "worst": 2}, rel=1e-5)


def test_a_neo_hookean_square_stretches_as_its_law_says():
    """With F = diag(1.5, b), P_yy = 0 gives b² − 1 + 2 log(1.5 b) = 0."""
    from scipy.optimize import brentq

    text = """
        domain: {x: [0, 1], y: [0, 1]}
        unknowns: [u, v]
        define:
          F: identity + grad([u, v])
          P: F + (2*log(det(F)) - 1)*transpose(inv(F))
          sigma: dot(P, transpose(F))/det(F)
        equations: [div(P) = 0]
        conditions:
          - "[u, P[y, x]] = 0 at x = 0"
          - "[u - 0.5, P[y, x]] = 0 at x = 1"
          - "[P[x, y], v] = 0 at y = 0"
          - dot(P, n) = 0 at y = 1
        quantities: {most: "maximum(principal(sigma)[x])"}"""
    b = brentq(lambda b: b**2 - 1 + 2 * np.log(1.5 * b), 0.1, 1)
    metrics = solved(text).metrics
    assert metrics["verdict"] == "converged"
    assert metrics["quantities"]["most"] == pytest.approx((1.5**2 - b**2) / (1.5 * b), rel=1e-5)


def test_a_neo_hookean_solid_is_within_the_limits():
    text = """
domain: {x: [0, 1], y: [0, 1], z: [0, 1]}
unknowns: [u, v, w]
define: {F: "identity + grad([u, v, w])", P: F + (2*log(det(F)) - 1)*transpose(inv(F))}
equations: [div(P) = 0]"""
    assert [len(equation.slots) for equation in problem_of(text).equations] == [27] * 3
