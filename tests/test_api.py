"""The API as a notebook uses it."""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import bumpcli
from bumpcli import InputError

ROD = {"domain": {"x": [0, 1]}, "equations": ["u_xx = f"], "conditions": ["u = 0 on boundary"]}
X = np.linspace(0, 1, 201)
F = -(np.pi**2) * np.sin(np.pi * X)
DISC = {
    "domain": {"x": [-1, 1], "y": [-1, 1]},
    "shapes": {"d": {"center": [0, 0], "radius": 1}},
    "region": "d",
    "equations": ["Δu = -4"],
    "conditions": ["u = 0 on d"],
    "quantities": {"top": "u at x = 0, y = 0"},
}
SOURCES = {
    "NumPy function": lambda x: -(np.pi**2) * np.sin(np.pi * x),
    "scalar function": lambda s: -(math.pi**2) * math.sin(math.pi * s),
    "DataFrame": pd.DataFrame({"X": X, "f": F, "note": "text"}),
    "Series": pd.Series(F, pd.Index(X, name="x")),
    "columns": {"x": X, "f": F},
    "rows": np.c_[X, F],
    "grid": F,
    "with options": {"file": pd.DataFrame({"x": X, "g": F}), "column": "g"},
}


@pytest.mark.parametrize("kind", SOURCES)
def test_a_table_may_come_from_python_and_opens_without_it(kind):
    bumpcli.solve(ROD | {"tables": {"f": SOURCES[kind]}}, folder="run", figures=False)
    u = bumpcli.load("run")
    assert u(X) == pytest.approx(np.sin(np.pi * X), abs=1e-6) and np.abs(u.residuals(X)).max() < 1e-3


def test_a_narrow_function_is_stored_to_the_tolerance_and_a_jump_draws_a_warning():
    plate = {
        "domain": {"x": [0, 1], "y": [0, 2]},
        "equations": ["u = f"],
        "quantities": {"all": "integral(u)"},
    }
    u = bumpcli.solve(plate | {"define": {"f": lambda y: np.exp(-((y - 0.7) ** 2) / 1e-3)}}, save=False)
    assert u.metrics["quantities"]["all"] == pytest.approx(np.sqrt(np.pi * 1e-3), rel=1e-5)
    with pytest.warns(UserWarning, match="misses the function"):
        bumpcli.solve(ROD | {"tables": {"f": lambda x: x > 1 / 3}}, save=False, trainer={"steps": 1})


@pytest.mark.parametrize(
    "data", [pd.DataFrame({"x": X, "u": X**2 - X}), np.c_[X, X**2 - X], lambda x: x**2 - x]
)
def test_data_may_come_from_python(data):
    u = bumpcli.solve(ROD | {"fit": {"f": 1}, "data": data}, save=False)
    assert u.metrics["fitted"]["f"] == pytest.approx(2)


def test_nothing_is_written_until_it_is_saved_and_no_other_run_is_ever_replaced():
    problem = ROD | {"constants": {"f": 1}}
    u = bumpcli.solve(problem, save=False, constants={"f": -8}, figures=False)
    assert not list(Path().iterdir()) and u.folder is None and u(0.5) == pytest.approx(1)
    metrics = u.metrics
    assert u.save("run") == u.save("run") == u.folder and bumpcli.load("run").metrics == metrics
    assert bumpcli.solve(problem, folder="run", constants={"f": -8}, figures=False).metrics == metrics
    assert bumpcli.load("run").save("copy") and bumpcli.load("copy")(0.5) == u(0.5)
    with pytest.raises(InputError, match="already holds"):
        bumpcli.solve(problem, folder="run", figures=False)
    with pytest.raises(InputError, match="already holds"):
        bumpcli.solve(problem, save=False, figures=False).save("run")
    assert bumpcli.load("run").metrics == metrics


def test_a_solution_shows_itself_and_gives_its_grids():
    u = bumpcli.solve(DISC, save=False)
    assert "converged" in u._repr_html_() and "<th>top</th>" in u._repr_html_()
    assert u.plot()._repr_png_().startswith(b"\x89PNG")
    table, grid = u.to_dataframe(5), u.to_xarray([3, 5], x=[0, 0.5])
    assert len(table) == 13 and table["u"].tolist() == pytest.approx(
        1 - table["x"] ** 2 - table["y"] ** 2, abs=1e-7
    )
    assert grid["u"].sel(x=0.5).values == pytest.approx([np.nan, 0.5, 0.75, 0.5, np.nan], nan_ok=True)
    with pytest.warns(UserWarning, match="1 of 2 points, such as x = 0.9, y = 0.9, lie outside"):
        u([0, 0.9], 0.9)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda u: u("a"),
        lambda u: u(None),
        lambda u: u(1j),
        lambda u: u([[0], [0, 1]]),
        lambda u: u.field(3, 0.5),
        lambda u: u.mode("first"),
        lambda u: u.to_dataframe(0.5),
        lambda u: u.to_dataframe(y=[1]),
        lambda u: u.save(None),
        lambda u: bumpcli.load(3),
        lambda u: bumpcli.solve(3),
        lambda u: bumpcli.solve(ROD, seed=object()),
        lambda u: bumpcli.solve(ROD | {"equations": [np.sin]}),
        lambda u: bumpcli.solve(ROD | {"tables": {"f": lambda x: 1 / x}}),
        lambda u: bumpcli.solve(ROD | {"tables": {"f": lambda x, y, z: x}}),
        lambda u: bumpcli.solve(ROD | {"tables": {"f": np.zeros((4, 3))}}),
        lambda u: bumpcli.solve(ROD | {"tables": {"f": pd.DataFrame({"x": ["a"], "f": [1]})}}),
        lambda u: bumpcli.solve(ROD | {"constants": {"f": 1}}, constants={"g": 2}),
    ],
)
def test_wrong_input_is_an_input_error(mistake):
    u = bumpcli.solve(ROD | {"constants": {"f": 1}}, save=False)
    with pytest.raises(InputError):
        mistake(u)


@pytest.mark.long
def test_the_example_notebook_runs():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(shutil.copy(ROOT / "examples/fin.ipynb", "."), 4)
    nbclient.execute(notebook)
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in shown if output.output_type == "stream"]
    assert any("image/png" in output.data for output in shown)
    assert bumpcli.load("outputs/fin").metrics["fitted"]["m"] == pytest.approx(2, abs=0.01)
