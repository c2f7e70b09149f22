"""An operator from a data set: the heat equation, whose solutions are known by Fourier's series."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import problem_of, saved
from scipy.io import savemat

import bumpcli

X, T, WAVES = np.linspace(0, 1, 24), np.linspace(0, 1, 11), np.pi * np.arange(1, 4)
HEAD = "domain: {x: [0, 1], t: [0, 1]}\ninputs: {f: {of: x}}\n"


def heat(amounts, x=X, t=T):
    return 300 + np.einsum(
        "nk,kx,kt->nxt", amounts, np.sin(np.outer(WAVES, x)), np.exp(-0.02 * np.outer(WAVES**2, t))
    )


U = heat(np.random.default_rng(0).normal(size=(120, 3)))


def read(entry):
    return problem_of(f"{HEAD}dataset: {entry}").dataset


def test_it_is_learnt_and_its_estimate_is_the_error_on_new_inputs_between_the_grid(bump, train):
    np.savez("heat.npz", initial=U[..., 0], solutions=U - 300)
    problem = saved(HEAD + "dataset: {file: heat.npz, f: initial, u: solutions}")
    train(
        problem,
        "method=deeponet",
        "method.branch=[16]",
        "points.interior=900",
        "trainer.steps=300",
        figures=True,
    )
    Path("heat.npz").unlink()
    assert bump("resume", "run", "trainer.steps=600").status == 0
    operator, amounts = bumpcli.load("run"), np.random.default_rng(1).normal(size=(50, 3))
    x, t = np.linspace(0.01, 0.99, 17), np.linspace(0.02, 0.97, 7)
    got, wanted = operator.given(X, heat(amounts)[..., 0])(x[:, None], t), heat(amounts, x, t) - 300
    error, metrics = np.linalg.norm(got - wanted) / np.linalg.norm(wanted), operator.metrics
    assert (metrics["training_samples"], metrics["held_out_samples"]) == (102, 18)
    assert error < 0.03 and error / 3 < metrics["error_estimate"] < 3 * error


def test_the_fields_layouts_are_read_alike():
    savemat("fno.mat", {"a": U[:, ::-1, 0], "u": U[:, ::-1], "grid": X[::-1, None]})
    with h5py.File("bench.hdf5", "w") as file:
        file["tensor"], file["x-coordinate"] = U.transpose(0, 2, 1)[..., None], X
        file["t-coordinate"] = np.r_[T, 1.1]
    np.savez("mesh.npz", f=U[:, None, :, 0], u=U, X=np.meshgrid(X, T, indexing="ij")[0])
    for entry in (
        "{file: fno.mat, f: a, x: grid}",
        '{file: bench.hdf5, f: "tensor[:, 0]", u: tensor, x: x-coordinate, t: "t-coordinate[:-1]"}',
        "{file: mesh.npz, x: X}",
    ):
        dataset = read(entry)
        assert np.array_equal(dataset.readings, U[..., 0])
        assert np.array_equal(dataset.values(np.arange(120)), U.reshape(120, 1, -1))
        assert np.array_equal(dataset.x, np.reshape(np.meshgrid(X, T, indexing="ij"), (2, -1)))


def test_a_fine_grid_is_thinned_and_keeps_its_places():
    x = np.linspace(0, 1, 8192)
    np.savez("d.npz", f=np.outer([1, 2, 3], x), u=np.outer([1, 2, 3], x)[..., None] + T)
    dataset = read("{file: d.npz}")
    assert dataset.x.shape[1] <= 16_384 and dataset.readings.shape == (3, 2_000)
    assert dataset.values(np.array([1]))[0, 0] == pytest.approx(2 * dataset.x[0] + dataset.x[1])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("f: start, u: solutions", "no array 'start'"),
        ("f: initial, u: initial", r"shape \(120, 24\), and needs \(samples, x, t\)"),
        ("f: initial, u: fewer", "120 samples and u has 50"),
        ("f: initial, u: swapped", "axes swapped"),
        ("f: initial, u: solutions, x: times", r"needs \(samples, x = 11\)"),
        ("f: initial, u: solutions, t: late", "beyond its domain"),
        ("f: initial, u: broken", "sample 7 of u is not finite"),
        ('f: "solutions[:, :, 99]", u: solutions', "not an index"),
    ],
)
def test_a_wrong_name_or_shape_lists_the_files_arrays(entry, words):
    broken = np.where(np.arange(120)[:, None, None] == 7, np.nan, U)
    others = {"fewer": U[:50], "swapped": U.transpose(0, 2, 1), "times": T, "late": T + 1, "broken": broken}
    np.savez("d.npz", initial=U[..., 0], solutions=U, **others)
    with pytest.raises(bumpcli.InputError, match=rf"{words}.*initial \(120, 24\), solutions \(120, 24, 11\)"):
        read(f"{{file: d.npz, {entry}}}")


def test_another_method_is_told_which_to_use(bump):
    np.savez("d.npz", f=U[..., 0], u=U)
    assert "method=deeponet" in bump("train", saved(HEAD + "dataset: {file: d.npz}")).err
