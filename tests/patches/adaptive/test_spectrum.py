"""No eigenvalue is missed, however far it lies from the others."""

import numpy as np
import pytest
from helpers import problem_of, solved
from scipy.optimize import brentq, newton

from bumpcli.patches.adaptive import eigen
from bumpcli.patches.beams import Beam
from bumpcli.patches.linalg.fronts import Blocks, Front
from bumpcli.patches.slices import Slice, sliced
from bumpcli.patches.tree import Tree

STRING = "-u_xx = E*u"
CLAMPED = "u = 0 at x = 0, u_x = 0 at x = 0, u_xx = 0 at x = 1"


def rod(equation, conditions, wanted="count: 1", domain="x: [0, 1]"):
    return f"""
        domain: {{{domain}}}
        eigenvalue: {{name: E, {wanted}}}
        equations: ["{equation}"]
        conditions: [{conditions}]"""


def first_free(k):
    return brentq(lambda s: k * np.sin(s) - s * np.cos(s), np.pi, 1.5 * np.pi, xtol=1e-14) ** 2


@pytest.mark.parametrize(
    ("text", "want"),
    [
        (rod(STRING, "u = 0 at x = 0, u_x = 400*u at x = 1", "count: 2"), [-(400**2), first_free(400)]),
        (rod(STRING, "u_n = 40*u at x = 0, u_n = 4000*u at x = 1", "count: 2"), [-(4000**2), -(40**2)]),
        (rod(STRING, "u = 0 at x = 0, u_x = 400*u at x = 1", "near: -100000"), [-(400**2)]),
        (rod("-div(where(x < 0.3, 1, 4)*grad(u)) = E*u", "u(0) = 0, u_x = 100*u at x = 1"), [-4 * 100**2]),
        (rod("-u_xx - 2e6/cosh(1000*(x - 0.37))^2*u = E*u", "u = 0 on boundary"), [-1e6]),
        (rod("u_xxxx = E*u", f"{CLAMPED}, u_xxx = -1e5*u at x = 1"), [-4 * 5e4 ** (4 / 3)]),
        (
            rod("-Δu = E*u", "u_x = 40*u at x = 1, u = 0 on rest", domain="x: [0, 1], y: [0, 1]"),
            [np.pi**2 - 1600],
        ),
        (rod("u_xx + E^2*u = 0", "u = 0 on boundary", "near: 4.9"), [2 * np.pi]),
    ],
    ids=["wall", "two walls", "near", "materials", "well", "beam", "plane", "near a root"],
)
def test_a_symmetric_problem_is_counted_and_has_all_its_modes(text, want):
    metrics = solved(text).metrics
    assert (metrics["verdict"], metrics["eigenvalue_search"]) == ("converged", {"counted": True, "missed": 0})
    assert np.all(np.abs(np.subtract(metrics["eigenvalues"], want)) <= metrics["eigenvalue_errors"])


def test_a_problem_with_a_drift_is_searched_from_below_and_says_so():
    metrics = solved(rod("-u_xx + 2*u_x = E*u", "u = 0 at x = 0, u_x = 301*u at x = 1", "count: 2")).metrics
    assert metrics["eigenvalues"] == pytest.approx([1 - 300**2, 1 + first_free(300)], rel=1e-7)
    assert metrics["eigenvalue_search"]["lowest_shift"] < -(300**2)
    assert "could not be counted" in metrics["advice"][0]


def test_a_run_that_has_missed_a_mode_is_not_converged(monkeypatch):
    monkeypatch.setattr(eigen, "MOST_HUNTS", 0)
    metrics = solved(rod(STRING, "u = 0 at x = 0, u_x = 400*u at x = 1")).metrics
    assert (metrics["verdict"], metrics["eigenvalue_search"]["missed"]) == ("doubtful", 1)


def test_real_conditions_may_have_a_complex_pair():
    metrics = solved(rod("u_xx = -u", "u_x = E*u at x = 0, u_x = E*u at x = 1", "count: 2")).metrics
    assert metrics["eigenvalues"] == pytest.approx([0, 0], abs=1e-7)
    assert sorted(metrics["eigenvalues_imag"]) == pytest.approx([-1, 1])


def test_a_cantilever_is_counted_between_its_tones():
    problem = problem_of(rod("u_xxxx = E*u", f"{CLAMPED}, u_xxx = 0 at x = 1").replace("\n        ", "\n"))
    tones = [brentq(lambda s: np.cos(s) * np.cosh(s) + 1, k * np.pi, (k + 1) * np.pi) ** 4 for k in range(3)]
    counts = [
        Beam(problem, Tree.of(problem.domain), t * side).negatives() for t in tones for side in (0.999, 1.001)
    ]
    assert counts == [0, 1, 1, 2, 2, 3]


def test_a_pivot_has_the_inertia_of_its_block():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    blocks = Blocks.zeros(30, 2, symmetric=True)
    blocks.a[:] = turn * (np.arange(30) - 6.5) @ turn.T
    assert Front.of(blocks).negatives == 7


def test_only_eigenvalues_that_lie_far_apart_get_a_shift_each():
    tones, before = np.arange(1.0, 12) ** 2, [Slice(-np.inf, 0.0)]
    assert len(sliced(tones, 3, before)) == 1
    deep, rest = sliced(np.r_[-1e6, tones], 3, before)
    assert deep.shift < -1e6 < rest.floor < rest.shift < 1


@pytest.mark.parametrize(("k", "count"), [(15 + 12j, 1), (40 + 25j, 3), (30 - 29j, 2), (20 + 20.3j, 3)])
def test_a_complex_surface_mode_is_found_far_from_the_real_axis(k, count):
    """The modes are sin(sx), with s cos s = k sin s. One has s near ik, and the others near nπ."""
    starts = [1j * k, *(np.pi * np.arange(1, 5))]
    roots = [newton(lambda s: s - k * np.tan(s), start + 0j, tol=1e-13) for start in starts]
    metrics = solved(rod(STRING, f"u = 0 at x = 0, u_x = {k}*u at x = 1", f"count: {count}")).metrics
    found = np.array(metrics["eigenvalues"]) + 1j * np.array(metrics["eigenvalues_imag"])
    assert metrics["verdict"] == "converged"
    assert found == pytest.approx(np.sort(np.square(roots))[:count], rel=1e-6)
