"""The fused path against autograd, and the plain path against the paper's formula."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import torch

from bumpcli.geometry.boxes import Box
from bumpcli.networks.kernels import compiler
from bumpcli.networks.models import autograd
from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.mlp import Mlp
from bumpcli.networks.models.spinn import Spinn
from bumpcli.system import threads


def random_model(kind, dim, outputs=1, seed=0):
    rng, ones = np.random.default_rng(seed), np.ones(dim)
    if kind == "mlp":
        model = Mlp.glorot([dim, 7, 5, outputs], rng)
    elif kind == "spinn":
        model = Spinn.on_grid([2] * dim, -ones, ones, outputs)
    else:
        centres, cells = rng.uniform(-1, 1, (6, dim)), rng.uniform(0.5, 1.5, (6, dim))
        model = Bumps.placed(centres, cells, 2.0, 1.2, (-ones, ones), outputs)
    model.assign(model.vector() + rng.normal(0, 0.4, model.weights.size))
    return model


def up_to(order, dim):
    return tuple((0, axes) for k in range(order + 1) for axes in combinations_with_replacement(range(dim), k))


def assert_near(got, want, tolerance):
    assert np.abs(want).max() > 1e-3
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * np.abs(want).max())


CASES = [("bump", dim, 1, up_to(2, dim)) for dim in range(1, 6)] + [
    ("bump", 1, 1, up_to(4, 1)),
    ("bump", 2, 2, ((0, (0, 0, 1)), (0, (0, 0, 1, 1)), (1, ()), (1, (1, 1, 1)))),
    ("spinn", 2, 1, up_to(3, 2)),
    ("mlp", 2, 2, (*up_to(2, 2), (1, (0, 0, 0, 1)))),
]


@pytest.mark.parametrize(("kind", "dim", "outputs", "slots"), CASES)
def test_fused_jet_and_gradient_equal_autograd(kind, dim, outputs, slots):
    for seed in range(2):
        model, rng = random_model(kind, dim, outputs, seed), np.random.default_rng(seed)
        x, c = rng.uniform(-1, 1, (dim, 37)), rng.normal(size=(len(slots), 37))
        assert_near(model.jet(x, slots), autograd.jet(model, x, slots), 1e-10)
        assert_near(model.gradient(x, slots, c), autograd.gradient(model, x, slots, c), 1e-10)


@pytest.mark.parametrize("widths", [[2, 1], [2, 5, 1], [2, 70, 17, 40, 1]])
def test_an_mlps_one_pass_gives_the_residual_and_the_gradient_on_any_threads(widths, monkeypatch):
    """u_t and u_xx share a channel here, and the points fill neither a tile nor the shards."""
    rng, slots = np.random.default_rng(5), ((0, ()), (0, (0, 0)), (0, (1,)))
    model = Mlp.glorot(widths, rng)
    model.assign(model.vector() + rng.normal(0, 0.1, model.weights.size))
    x, c, (base, weights) = rng.uniform(-1, 1, (2, 203)), rng.normal(size=(3, 203)), rng.random((2, 203))
    monkeypatch.setattr("bumpcli.networks.kernels.perceptron.SHARD_FLOPS", 1)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "THREADS", count)
        found.append(np.concatenate(model.squares(x, slots, c, base, weights)))
    np.testing.assert_array_equal(*found)
    twin = autograd.traced(model)
    jet = autograd.nested(lambda p: twin.forward(p) + 0 * p[:, :1] ** 3, torch.tensor(x.T), slots)
    residual = torch.tensor(base) + (torch.tensor(c) * jet).sum(0)
    (torch.tensor(weights) * residual).square().sum().backward()
    assert_near(found[0], np.r_[residual.detach().numpy(), twin.weights.grad.numpy()], 1e-10)


@pytest.mark.parametrize("kind", ["bump", "spinn", "mlp"])
def test_jacobian_columns_are_the_gradients_of_single_points(kind):
    model, rng, slots = random_model(kind, 2), np.random.default_rng(1), up_to(2, 2)
    x, c = rng.uniform(-1, 1, (2, 3)), rng.normal(size=(len(slots), 3))
    jacobian = np.stack([autograd.gradient(model, x[:, [k]], slots, c[:, [k]]) for k in range(3)], axis=1)
    assert_near(model.jacobian(x, slots, c), jacobian, 1e-10)
    assert_near(model.basis(x, slots, c), jacobian[model.height_places().ravel()], 1e-10)


def test_single_precision_agrees_with_double():
    model, rng, slots = random_model("bump", 2), np.random.default_rng(2), up_to(2, 2)
    x, c = rng.uniform(-1, 1, (2, 100)), rng.normal(size=(len(slots), 100))
    single = model.to("cpu", 32)
    assert single.jet(x, slots).dtype == np.float32
    assert_near(single.jet(x, slots), model.jet(x, slots), 2e-5)
    assert_near(single.gradient(x, slots, c), model.gradient(x, slots, c), 2e-5)


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize(
    ("sides", "sharpness", "far"), [(1, 300, 1), (1e6, 2, 1), (1, 3, 1e6), (1e-6, 1e-3, 1)]
)
def test_extreme_bumps_give_finite_and_right_values(bits, sides, sharpness, far):
    model = Bumps.on_grid([2, 2], Box(np.zeros(2), np.ones(2)), sides, sharpness, 1).to("cpu", bits)
    model.heights[...] = 1
    x, slots = far * np.random.default_rng(0).uniform(-1, 2, (2, 50)), up_to(2, 2)
    assert np.isfinite(model.gradient(x, slots, np.ones((6, 50)))).all()
    jet = model.jet(x, slots)
    assert np.isfinite(jet).all()
    np.testing.assert_allclose(jet[0], model.snapshot().forward(x.T)[:, 0], atol=1e-4)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_module_is_the_papers_network_of_tied_neurons(dim):
    """Gram–Schmidt is run numerically here, and the bump is written with the paper's biases."""
    model, x = random_model("bump", dim), np.random.default_rng(3).uniform(-1, 1, (20, dim))
    want = np.zeros(20)
    for row, frame in zip(model.weights, model.frame, strict=True):
        slopes, log_sides, logits, (log_p, height) = np.split(row, [dim - 1, 2 * dim - 1, 3 * dim - 1])
        (cell, lo, hi), p = frame.reshape(3, dim), np.exp(log_p)
        q, r = np.linalg.qr(np.column_stack([np.r_[1, slopes], *np.eye(dim)[1:]]))
        beta = (q * r.diagonal()).T
        beta[1:] *= np.array([1 + np.sum(slopes[j:] ** 2) for j in range(dim - 1)])[:, None]
        centre = (lo + (np.tanh(logits) + 1) / 2 * (hi - lo)) / cell
        half = np.exp(log_sides) * np.linalg.norm(beta, axis=1) / 2
        z = x / cell @ beta.T
        neurons = np.tanh(p * (z + half - beta @ centre)) + np.tanh(p * (-z + half + beta @ centre))
        want += height * (1 + np.tanh(p * (neurons.sum(axis=1) - 2 * dim + 1))) / 2
    assert_near(autograd.traced(model).forward(torch.tensor(x)).detach().numpy()[:, 0], want, 1e-12)


def test_a_sharp_bump_is_the_box_that_its_properties_describe():
    model = random_model("bump", 2).only(np.arange(1))
    model.weights[:, -2:] = np.log(200), 1
    steps = model.orientation[0] * model.sides[0, :, None] / 2 * model.cells[0]
    assert model.forward(model.centres + 0.95 * np.vstack([steps, -steps])).min() > 0.99
    assert model.forward(model.centres + 1.05 * np.vstack([steps, -steps])).max() < 0.01


def test_sharing_the_work_out_does_not_change_a_result(monkeypatch):
    model, rng, slots = random_model("bump", 2), np.random.default_rng(4), up_to(2, 2)
    x, c, found = rng.uniform(-1, 1, (2, 5_001)), rng.normal(size=(6, 5_001)), []
    monkeypatch.setattr(compiler._governor, "note", lambda *_: None)
    for count in (1, 3):
        monkeypatch.setattr(compiler._governor, "threads", lambda *_, count=count: count)
        found.append(np.r_[model.jet(x, slots).ravel(), model.gradient(x, slots, c)])
    np.testing.assert_array_equal(*found)


def test_threads_that_lose_time_are_given_a_rest(monkeypatch):
    monkeypatch.setattr(threads, "THREADS", 4)
    monkeypatch.setattr(threads.time, "perf_counter", lambda: 100.0)
    governor, pairs = threads.Governor(), 10**6
    governor.note("kernel", pairs, 1, 0.01)
    governor.note("kernel", pairs, 4, 0.004)
    assert governor.threads("kernel", pairs) == 4
    governor.note("kernel", pairs, 4, 0.2)
    assert governor.threads("kernel", pairs) == 1
    monkeypatch.setattr(threads.time, "perf_counter", lambda: 110.0)
    assert governor.threads("kernel", pairs) == 4
