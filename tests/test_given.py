"""Tables that come from Python are read as they were meant."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline, interp1d

import bumpcli
from bumpcli import InputError
from bumpcli.jobs.mapping import job_for
from bumpcli.problems.tables.sampling import Function

X = np.linspace(0, 1, 41)
ROD = {"domain": {"x": [0, 1]}, "equations": ["u_xx = f"], "conditions": ["u = x on boundary"]}
PAIR = {
    "domain": {"x": [0, 1]},
    "unknowns": ["u", "v"],
    "fit": {"k": 1},
    "equations": ["u_x = k", "v_x = 3*k"],
    "conditions": ["u = 0 at x = 0", "v = 0 at x = 0"],
}
WALL = {
    "domain": {"x": [0, 1]},
    "equations": ["diff(k*u_x, x) = 0"],
    "conditions": ["u = x on boundary"],
    "quantities": {"flux": "k*u_x at x = 1"},
}
LABELLED = {
    "Series": lambda name: pd.Series(6 * X, pd.Index(X, name="x"), name=name),
    "DataArray": lambda name: xr.DataArray(6 * X, {"x": X}, name=name),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_a_single_column_is_read_by_its_name(kind):
    column = LABELLED[kind]
    assert bumpcli.solve(PAIR | {"data": column("v")}, save=False).metrics["fitted"]["k"] == pytest.approx(2)
    assert list(
        job_for(PAIR | {"data": column("u"), "reference": column("V")}, [])[0].truth.table.fields
    ) == [1]
    for name in (None, "speed"):
        with pytest.raises(InputError, match="cannot tell which of u, v"):
            job_for(PAIR | {"data": column(name)}, [])
    alone = job_for(ROD | {"tables": {"f": column("load")}, "data": column("speed")}, [])[0].task.problem
    assert alone.data.fields[0] == pytest.approx(6 * X)


SPOILT = np.where(np.arange(41) % 7 == 3, -999, 6 * X)
GAPS = {
    "masked": np.ma.masked_equal(SPOILT, -999),
    "masked rows": np.ma.masked_equal(np.c_[X, SPOILT], -999),
    "masked column": {"x": X, "f": np.ma.masked_equal(SPOILT, -999)},
    "NaN": np.where(SPOILT < 0, np.nan, SPOILT),
    "NA": pd.DataFrame({"x": X, "f": pd.Series(SPOILT, dtype="Float64").mask(SPOILT < 0)}),
}


@pytest.mark.parametrize("kind", GAPS)
def test_what_is_masked_or_nan_is_a_gap(kind):
    assert bumpcli.solve(ROD | {"tables": {"f": GAPS[kind]}}, save=False)(X) == pytest.approx(X**3, abs=1e-7)


def test_a_large_grid_may_have_gaps_but_must_cover_the_region():
    x, y = np.meshgrid(np.linspace(0, 1, 90), np.linspace(0, 1, 70), indexing="ij")
    grid = np.ma.masked_where(
        (np.hypot(x, y) < 0.3) | (np.arange(x.size).reshape(x.shape) % 97 == 0), np.sin(x + 2 * y)
    )
    plate = {"domain": {"x": [0, 1], "y": [0, 1]}, "tables": {"f": grid}, "equations": ["u = f"]}
    hole = {"shapes": {"hole": {"center": [0, 0], "radius": 0.3}}, "region": "box - hole"}
    u, outside = bumpcli.solve(plate | hole, save=False, trainer={"tolerance": 1e-5}), np.hypot(x, y) > 0.3
    assert u(x[outside], y[outside]) == pytest.approx(np.sin(x + 2 * y)[outside], abs=1e-4)
    with pytest.raises(InputError, match="does not cover"):
        job_for(plate, [])


def test_masked_measurements_are_not_fitted():
    data = {"x": X, "v": np.ma.masked_equal(SPOILT, -999)}
    assert bumpcli.solve(PAIR | {"data": data}, save=False).metrics["fitted"]["k"] == pytest.approx(2)


@pytest.mark.parametrize(
    "function",
    [
        CubicSpline(X, X),
        interp1d(X, X),
        np.poly1d([1, 0]),
        np.sin,
        math.sin,
        np.sinc,
        CubicSpline(X, X).__call__,
    ],
    ids=lambda function: type(function).__name__,
)
def test_a_library_s_name_for_its_argument_is_not_believed(function):
    with pytest.raises(InputError, match=r"lambda t: f\(t\)"):
        Function(function, ["x", "t"])
    assert Function(function, ["t"]).names == ["t"]


def test_the_user_s_names_are():
    class Load:
        def __call__(self, t):
            return t

    for function in (
        lambda t: t,
        Load(),
        np.vectorize(lambda t: t),
        functools.partial(lambda a, t: a * t, 2),
    ):
        assert Function(function, ["x", "t"]).names == ["t"]
    assert Function(np.hypot, ["x", "t"]).names == ["x", "t"]


def test_a_conductivity_is_sampled_to_a_relative_error():
    problem = WALL | {"tables": {"k": lambda x: np.exp(-16 * x)}}
    metrics = bumpcli.solve(problem, save=False, trainer={"tolerance": 1e-3}).metrics
    want = 16 / np.expm1(16)
    assert abs(metrics["quantities"]["flux"] - want) <= metrics["quantity_errors"]["flux"] < 3e-3 * want


@pytest.mark.parametrize(("equation", "relative"), [("Δu = k", False), ("div(k*grad(u)) = 1", True)])
def test_only_a_factor_pays_for_its_small_values(equation, relative):
    square = {"domain": {"x": [0, 1], "y": [0, 1]}, "equations": [equation]}
    job = job_for(
        square | {"tables": {"k": lambda x, y: np.exp(-30 * x - 30 * y)}}, ["trainer.tolerance=1e-5"]
    )[0]
    assert (len(job.task.problem.copies["table_0.csv"]["k"]) > 3_000) == relative


def test_what_sampling_leaves_is_in_the_bars_also_after_resuming(bump):
    """Straight pieces are so rough that the table's error is the largest."""
    problem = {
        "domain": {"x": [0, 1]},
        "tables": {"f": {"file": lambda x: x**2, "interpolation": "linear"}},
        "equations": ["u_x = f"],
        "conditions": ["u = 0 at x = 0"],
        "quantities": {"end": "u at x = 1"},
    }
    first = bumpcli.solve(problem, folder="run", figures=False, trainer={"tolerance": 1e-2}).metrics
    assert bump("resume", "run", "trainer.tolerance=1e-6", "trainer.steps=6").status == 0
    second = bumpcli.load("run").metrics
    for metrics in (first, second):
        assert 1e-5 < abs(metrics["quantities"]["end"] - 1 / 3) < metrics["quantity_errors"]["end"]
    assert (first["verdict"], second["verdict"]) == ("converged", "doubtful")
    assert second["error_estimate"] > 1e-4 and "The table f is itself" in " ".join(second["advice"])


def test_a_table_s_error_is_in_the_bars_of_eigenvalues():
    problem = {
        "domain": {"x": [0, 1]},
        "tables": {"k": {"file": np.full(5, 1.001), "error": 1e-3}},
        "eigenvalue": {"name": "E", "count": 2},
        "equations": ["-k*u_xx = E*u"],
        "conditions": ["u = 0 on boundary"],
    }
    metrics = bumpcli.solve(problem, save=False).metrics
    gaps = np.abs(metrics["eigenvalues"] - np.pi**2 * np.array([1, 4]))
    assert (gaps <= metrics["eigenvalue_errors"]).all() and metrics["verdict"] == "doubtful"


@pytest.mark.parametrize("name", ["to Infinity.csv", "Ann’s “run”\u00a01.csv", "2024", "null"])
def test_a_path_stays_as_it_is_written(name):
    Path(name).write_text("x,f,u\n0,1,2\n1,1,2\n")
    problem = job_for(ROD | {"tables": {"f": name}, "data": Path(name)}, [])[0].task.problem
    assert problem.data.fields[0].tolist() == [2, 2]


def test_a_name_stays_too_and_an_infinite_bound_is_read():
    problem = {
        "domain": {"x": [0, math.inf]},
        "constants": {"uInfinity": 2},
        "equations": ["u_xx = u - uInfinity"],
        "conditions": ["u = 0 at x = 0", "u = uInfinity at x = inf"],
        "quantities": {"nearInfinity": "u at x = 1"},
    }
    found = bumpcli.solve(problem, save=False).metrics["quantities"]
    assert found == pytest.approx({"nearInfinity": 2 - 2 / math.e}, rel=1e-5)
