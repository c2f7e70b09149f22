"""Tables in files of named arrays, and other binary files."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, solved
from scipy.io import savemat

from bumpcli import InputError
from bumpcli.problems.tables.files import open_table

X, Y = np.linspace(0, 1, 4), np.linspace(0, 2, 3)
GRID = np.meshgrid(X, Y)
K = 1 + GRID[0] + 10 * GRID[1]
LAYOUTS = {
    "columns": {"x": GRID[0].ravel(), "y": GRID[1].ravel(), "k": K.ravel()},
    "meshgrid": {"X": GRID[0], "Y": GRID[1], "K": K},
    "lines, with y first": {"x": X, "y": Y, "k": K},
    "lines, with x first": {"x": X, "y": Y, "k": K.T, "other": np.ones(7)},
}


def hdf5(name, arrays, matlab=False):
    with pytest.importorskip("h5py").File(name, "w", userblock_size=512 * matlab) as file:
        for key, values in arrays.items():
            file[key if matlab else f"run/{key}"] = np.atleast_2d(values).T if matlab else values
    if matlab:
        Path(name).write_bytes(b"MATLAB 7.3" + Path(name).read_bytes()[10:])


WRITERS = {
    "a.npz": lambda name, arrays: np.savez_compressed(name, **arrays, code=np.array([print], object)),
    "a.mat": lambda name, arrays: savemat(name, arrays | {"note": "text"}),
    "struct.mat": lambda name, arrays: savemat(name, {"run": arrays}, do_compression=True),
    "old.mat": lambda name, arrays: savemat(name, arrays, format="4"),
    "a.h5": hdf5,
    "new.mat": lambda name, arrays: hdf5(name, arrays, matlab=True),
}


def read(name):
    return open_table(Path(name), ["k"], ["x", "y"]).read().columns


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays_are_read_by_their_names(name, layout):
    WRITERS[name](name, LAYOUTS[layout])
    columns = read(name)
    assert len(set(columns["k"])) == 12
    assert columns["k"] == pytest.approx(1 + columns["x"] + 10 * columns["y"])


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"x": X, "c": X}, r"no array k; the file has x \(4,\), c \(4,\)"),
        ({"x": X, "k": Y, "c": K}, r"make no table.*the file has x \(4,\), k \(3,\), c \(3, 4\)"),
        ({"x": X, "y": X, "k": np.ones((4, 4))}, "cannot tell along which axis"),
    ],
)
def test_a_wrong_name_or_shape_lists_the_arrays(arrays, words):
    np.savez("a.npz", **arrays)
    with pytest.raises(InputError, match=words):
        read("a.npz")


@pytest.mark.parametrize("name", ["a.npz", "struct.mat"])
def test_a_file_that_is_cut_short_is_named(name):
    WRITERS[name](name, LAYOUTS["columns"])
    Path(name).write_bytes(Path(name).read_bytes()[:170])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(name)


def test_without_h5py_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    Path("a.mat").write_bytes(b"MATLAB 7.3".ljust(512) + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(InputError, match=r"MATLAB v7.3 .mat file, and reading it needs h5py"):
        read("a.mat")


@pytest.mark.parametrize(
    "content",
    [gzip.compress(b"x,k\n0,1\n"), np.random.default_rng(0).bytes(999), X.tobytes(), K.tobytes(), bytes(99)],
    ids=["gzip", "noise", "floats", "round floats", "zeros"],
)
def test_any_other_binary_file_is_named_and_not_printed(content):
    Path("a.csv").write_bytes(content)
    with pytest.raises(InputError, match="this is a binary file") as error:
        read("a.csv")
    assert str(error.value).isascii()


def test_a_run_reads_its_tables_and_points_from_arrays(bump):
    x = np.linspace(0, 1, 9)
    savemat("f.mat", {"x": x, "f": np.where(x == 0.5, np.nan, 6 * x)})
    np.savez("points.npz", x=x)
    solved("domain: {x: [0, 1]}\ntables: {f: f.mat}\nequations: [u_xx = f]\nconditions: [u = x on boundary]")
    Path("f.mat").unlink()
    assert bump("eval", "run", "--points", "points.npz", "--out", "u.csv").status == 0
    assert read_csv("u.csv")["u"].tolist() == pytest.approx(x**3, abs=1e-7)
