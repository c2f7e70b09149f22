"""The parts of the patch solver, each against mathematics or a dense solve."""

import numpy as np
import pytest
from helpers import problem_of

from bumpcli.geometry.boxes import Box
from bumpcli.numerics.dense import orthonormalised
from bumpcli.patches.basis import bell_basis, legendre_basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features
from bumpcli.patches.forms import State, Weights
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.refinement import Refiner
from bumpcli.patches.solution import Patches
from bumpcli.patches.strong.elimination import Block, Elimination
from bumpcli.patches.strong.form import StrongForm
from bumpcli.patches.tree import Tree
from bumpcli.system.threads import blas_for

POISSON = """
domain: {x: [0, 1], y: [0, 1]}
define: {g: sin(5*x + 2*y)*exp(y)}
equations: [u_xx + u_yy = g_xx + g_yy]
conditions: [u = g at x = 0, u_n + u = g_n + g on rest]
"""


def random_tree(dim, cuts, seed=0):
    tree, rng = Tree.of(Box(np.zeros(dim), np.ones(dim))), np.random.default_rng(seed)
    for _ in range(cuts):
        tree = tree.split(
            {int(rng.integers(len(tree))): [(int(rng.integers(dim)), None)]}, lambda box, _: box
        )
    return tree


def uniform_tree(dim, levels):
    tree = random_tree(dim, 0)
    for _ in range(levels):
        tree = tree.split({k: [(a, None) for a in range(dim)] for k in range(len(tree))}, lambda box, _: box)
    return tree


def solve(problem, tree, basis):
    form = StrongForm(Equations(problem), basis, Store([]))
    state = State(Patches(tree, basis, np.zeros((len(tree), 1, len(basis)))), np.zeros(0))
    with blas_for(0):
        return form.solve(state, Weights(), 1e-12, np.zeros(1))


@pytest.mark.parametrize(("dim", "degree"), [(1, 12), (2, 12), (3, 8), (5, 6)])
def test_the_bells_are_orthonormal_and_hold_a_line_to_nine_digits(dim, degree):
    series = bell_basis(dim, degree).series
    np.testing.assert_allclose(series.T @ series, np.eye(degree + 1), atol=1e-13)
    np.testing.assert_allclose(series[:, 1], np.eye(len(series))[1], atol=2e-9)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_point_is_located_in_its_patch_and_the_faces_tile_the_cuts(dim):
    tree, x = random_tree(dim, 40, dim), np.random.default_rng(0).random((dim, 500))
    leaves = tree.locate(x)
    assert np.all((tree.lo[leaves] <= x.T) & (tree.hi[leaves] >= x.T))
    for axis in range(dim):
        faces, areas = tree.faces(axis, (0, 1)), np.delete(tree.size, axis, axis=1).prod(axis=1)
        shared = np.delete(faces.hi - faces.lo, axis, axis=1).prod(axis=1)
        np.testing.assert_allclose(np.bincount(faces.below, shared), areas)


def test_joining_twins_undoes_a_cut():
    tree = uniform_tree(2, 2)
    np.testing.assert_array_equal(
        tree.split({5: [(0, None)]}, lambda box, _: box).merged(np.array([5])).hi, tree.hi
    )


def test_patches_interpolate_a_function_with_its_derivatives():
    patches = Patches.fitted(
        uniform_tree(2, 1), legendre_basis(2, 12), lambda x, _: np.sin(2 * x[:1] + x[1:])
    )
    x = np.random.default_rng(0).random((2, 50))
    phase, jet = 2 * x[0] + x[1], patches.on(random_tree(2, 9)).jet(x, ((0, ()), (0, (0, 0, 1))))
    np.testing.assert_allclose(jet, [np.sin(phase), -4 * np.cos(phase)], atol=1e-5)


@pytest.mark.parametrize("condition", [1e2, 1e7, 1e12])
def test_cholesky_qr_is_orthonormal_however_ill_conditioned_the_matrix(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 60)))[0] for rows in (200, 60))
    matrix = left * np.geomspace(1, 1 / condition, 60) @ right
    q, _ = orthonormalised(matrix, 10)
    np.testing.assert_allclose(q.T @ q, np.eye(60), atol=1e-11)
    np.testing.assert_allclose(q @ (q.T @ matrix), matrix, atol=1e-9)


@pytest.mark.parametrize("orthogonal", [False, True])
@pytest.mark.parametrize("constants", [0, 2])
def test_elimination_along_the_tree_equals_a_dense_least_squares_solve(orthogonal, constants):
    tree, rng, columns = random_tree(2, 12), np.random.default_rng(1), 5
    pairs = [pair for axis in (0, 1) for pair in zip(*tree.faces(axis)[1:3], strict=True)]
    blocks, dense, rights = [], [], []
    for leaf in range(len(tree)):
        traces = np.array([2 * k + j for k, pair in enumerate(pairs) if leaf in pair for j in (0, 1)])
        matrix = rng.normal(size=(8 + len(traces), columns + constants))
        blocks.append(Block(bytes([leaf]), matrix.copy, len(matrix), traces))
        rows = np.zeros((len(matrix), len(tree) * columns + 2 * len(pairs) + constants))
        rows[:, leaf * columns : (leaf + 1) * columns] = matrix[:, :columns]
        rows[:, rows.shape[1] - constants :] = matrix[:, columns:]
        rows[8 + np.arange(len(traces)), len(tree) * columns + traces] = -1
        dense.append(rows)
        rights.append(rng.normal(size=len(matrix)))
    elimination = Elimination(tree, blocks, columns, constants, orthogonal)
    elimination.factor(Store([]))
    want = np.linalg.lstsq(np.vstack(dense), np.concatenate(rights))[0]
    coefficients, found = elimination.solve(rights)
    np.testing.assert_allclose(coefficients.ravel(), want[: coefficients.size], atol=1e-9)
    np.testing.assert_allclose(found, want[len(want) - constants :], atol=1e-9)


@pytest.mark.parametrize("make", [legendre_basis, bell_basis])
def test_the_error_falls_with_the_order_of_the_basis(make):
    problem, x, errors = problem_of(POISSON), np.random.default_rng(0).random((2, 2_000)), []
    for levels in (1, 2):
        values = solve(problem, uniform_tree(2, levels), make(2, 6)).state.patches.jet(x, ((0, ()),))[0]
        errors.append(np.linalg.norm(values - np.sin(5 * x[0] + 2 * x[1]) * np.exp(x[1])))
    assert np.log2(errors[0] / errors[1]) > 6


def test_equal_patches_share_their_factors():
    elimination = solve(problem_of(POISSON), uniform_tree(2, 3), legendre_basis(2, 4)).elimination
    assert len({node.key for node in elimination.nodes[:64]}) == 9  # the corners, the sides and the middle


@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_source_is_resolved_before_any_solve_wherever_it_lies(seed):
    a, b = np.random.default_rng(seed).random(2)
    source = f"exp(-((x - {a})^2 + (y - {b})^2)/1e-4^2)"
    problem = problem_of(f"domain: {{x: [0, 1], y: [0, 1]}}\nequations: [u_xx + u_yy = {source}]")
    tree = Refiner(Equations(problem), Features(problem), [0, 1]).prepared(Tree.of(problem.domain))
    assert tree.size[tree.locate(np.array([[a], [b]]))].max() < 2e-3
    assert len(tree) < 150


def test_a_switch_is_found_however_briefly_it_is_on():
    problem = problem_of("domain: {t: [0, 100]}\nequations: ['u_t = where((t - 31)^2 < 1e-8, 1, 0)']")
    assert sorted(at for _, at, _ in Features(problem).breaks) == pytest.approx([30.9999, 31.0001], abs=1e-10)


def test_a_cut_that_misses_a_trimmed_half_leaves_it_whole():
    def trim(box, zone):  # the right half of the region lies above y = 0.6
        return Box(np.maximum(box.lo, [0, 0.6 * (box.lo[0] >= 0.5)]), box.hi)

    tree = Tree.of(Box(np.zeros(2), np.ones(2))).split({0: [(0, None), (1, 0.55)]}, trim)
    np.testing.assert_allclose(tree.size, [[0.5, 0.55], [0.5, 0.45], [0.5, 0.4]])
