"""`bump eval` and the Python API."""

import shutil
import tracemalloc
from pathlib import Path

import meshio
import numpy as np
import pytest
import torch
from helpers import read_csv

import bumpcli
from bumpcli.cli import eval as eval_verb

DISK = {
    "domain": {"x": [-1, 1], "y": [-1, 1]},
    "shapes": {"disk": {"center": [0, 0], "radius": 1}},
    "region": "disk",
    "constants": {"a": 1},
    "equations": ["u_xx + u_yy = -4*a"],
    "conditions": ["u = x*y on disk"],
}


def exact(x, y):
    return 2 * (1 - x**2 - y**2) + x * y


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    """A run folder that has been moved."""
    home = tmp_path_factory.mktemp("disk")
    bumpcli.solve(DISK, folder=home / "first", constants={"a": 2}, model={"grid": [6, 6]}, figures=False)
    return Path(shutil.move(home / "first", home / "moved"))


def test_eval_keeps_the_columns_and_adds_values_derivatives_and_flags(bump, disk):
    Path("in.csv").write_text("label,x,y\n=A1,0.1,0.3\nb,0.9,0.9\n")
    extras = "--derivatives", "u_x,u_xy", "--residuals"
    assert (
        "1 of 2 points lie outside" in bump("eval", disk, "--points", "in.csv", "--out", "u.csv", *extras).err
    )
    table = read_csv("u.csv")
    assert list(table) == ["label", "x", "y", "u", "u_x", "u_xy", "residual", "outside"]
    assert table.iloc[0, 3:7].tolist() == pytest.approx([1.83, -0.1, 1, 0], abs=2e-3)
    assert (table.label[0], table.outside.tolist()) == ("'=A1", [0, 1])
    assert table.u[0] == pytest.approx(bumpcli.load(disk)(0.1, 0.3), rel=1e-10)


@pytest.mark.parametrize("suffix", ["npz", "vtk", "vtu"])
def test_a_grid_is_written_for_numpy_and_paraview(bump, disk, suffix):
    assert bump("eval", disk, "--grid", "9,7", "--out", f"u.{suffix}").status == 0
    fields = np.load("u.npz") if suffix == "npz" else meshio.read(f"u.{suffix}").point_data
    x, y, u, outside = (fields[name].reshape(9, 7) for name in ("x", "y", "u", "outside"))
    np.testing.assert_allclose(u[outside == 0], exact(x, y)[outside == 0], atol=1e-4)


def test_memory_does_not_grow_with_the_points(bump, disk, monkeypatch):
    monkeypatch.setattr(eval_verb, "BLOCK_ROWS", 2_000)
    peaks = []
    for grid in ("50", "100", "300"):
        tracemalloc.start()
        bump("eval", disk, "--grid", grid, "--out", "u.npz")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.load("u.npz")["u"].shape == (300, 300)
    assert peaks[2] < peaks[1] + 1_000_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--grid 0 --out u.csv", "positive count"),
        ("--grid 99999 --out u.csv", "too many"),
        ("--grid 3 --out u.txt", ".npz"),
        ("--grid 3 --out u.csv --derivatives u_z", "u_z"),
        ("--grid 3 --out u.csv --input in.csv", "deeponet"),
        ("--points in.csv --out u.csv", "line 3"),
        ("--points in.csv --out in.csv", "would replace"),
    ],
)
def test_a_wrong_eval_names_the_cause_and_writes_nothing(bump, disk, arguments, cause):
    Path("in.csv").write_text("x,y\n0,0\n0,?\n")
    result = bump("eval", disk, *arguments.split())
    assert (result.status, cause in result.err) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_a_solution_broadcasts_and_takes_names(disk):
    solution, x = bumpcli.load(disk), np.linspace(-0.5, 0.5, 4)
    np.testing.assert_allclose(solution(x[:, None], y=x), exact(x[:, None], x), atol=1e-4)
    np.testing.assert_allclose(solution.field("u_y", x, 0), x, atol=1e-3)
    assert solution.residuals(x, 0).shape == (1, 4)
    with pytest.raises(bumpcli.InputError, match="x, y"):
        solution(x)


def test_the_table_of_bumps_rebuilds_a_single_network():
    options = {"grow": "off", "model": {"grid": [6, 6]}, "figures": False}
    bumpcli.solve(DISK, folder="run", constants={"a": 2}, **options)
    total, point = 0.0, np.array([0.2, -0.4])
    for row in read_csv("run/bumps.csv").itertuples():
        offset = (point - [row.centre_x, row.centre_y]) / [row.cell_x, row.cell_y]
        z = np.array([[row.normal_1_x, row.normal_1_y], [row.normal_2_x, row.normal_2_y]]) @ offset
        r, steep = np.array([row.side_1, row.side_2]) / 2, row.sharpness / row.normal_1_x
        inside = np.sum(np.tanh(steep * (r + z)) + np.tanh(steep * (r - z)))
        total += row.height * (1 + np.tanh(row.sharpness * (inside - 3))) / 2
    assert total + row.offset == pytest.approx(exact(*point), abs=1e-4)


def test_solve_refuses_an_unknown_option():
    with pytest.raises(bumpcli.InputError, match=r"trainer\.steps"):
        bumpcli.solve("poisson", trainer={"step": 3})


def test_bumpnet_trains_and_saves_like_any_torch_module():
    net, x = bumpcli.BumpNet([(0, 10)], [8]), torch.linspace(0, 10, 100)[:, None]
    optimizer = torch.optim.Adam(net.parameters(), 0.03)
    for _ in range(200):
        optimizer.zero_grad()
        (loss := (net(x) - x.sin()).square().mean()).backward()
        optimizer.step()
    assert loss < 5e-3
    copy = bumpcli.BumpNet([(0, 1)], [8])
    copy.load_state_dict(net.state_dict())
    assert torch.equal(copy(x), net(x))
