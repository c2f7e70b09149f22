"""STEP files, made here with Netgen's OpenCascade."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from helpers import problem_of, read_csv, saved

import bumpcli
from bumpcli.geometry.parts import read_part
from bumpcli.system import budget
from bumpcli.system.children import Child, Crashed

MAKE = """
from netgen.occ import *
core = Cylinder(Pnt(0, 0, 0), Z, 5, 10)
liner, jacket = core - Cylinder(Pnt(0, 0, -1), Z, 3, 12), Cylinder(Pnt(0, 0, 0), Z, 8, 10) - core
Compound([liner, jacket]).WriteStep("pipe.step")
Box((0, 0, 0), (20, 10, 4.912)).WriteStep("bar.step")
Box((0, 0, 0), (1, 1, 1)).faces[0].WriteStep("sheet.step")
"""
PIPE = """
shapes:
  pipe: {cad: pipe.step, scale: 0.001}
  liner: {cad: pipe.step, scale: 0.001, bodies: [[0.004, 0, 0.005]]}
region: pipe
faces: {bore: [[0.003, 0, 0.005]], skin: [[0, 0.008, 0.005]]}
unknowns: [T]
define: {k: "where(inside(liner), 2, 50)", q: -k*grad(T)}
equations: [div(q) = 0]
conditions: ["dot(q, n) = -3/area(bore) on bore", T = 20 on skin, "dot(q, n) = 0 on rest"]
quantities: {hot: mean(T) on bore, out: "integral(dot(q, n)) on skin"}
"""
RISE = 3 / (2 * np.pi * 0.01) * (np.log(5 / 3) / 2 + np.log(8 / 5) / 50)
BAR = """
shapes: {bar: {cad: bar.step}}
unknowns: [T]
equations: [laplacian(T) = 0]
conditions: [T = 0 at z = 0, T = 1 at z = 4.91204, dT/dn = 0 on rest]
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    subprocess.run([sys.executable, "-c", MAKE], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(autouse=True)
def parts(made, in_a_scratch_folder):
    shutil.copytree(made, ".", dirs_exist_ok=True)


@pytest.mark.slow
def test_a_lined_pipe_resumes_and_is_then_read_without_ngsolve(bump, train):
    first = train(saved(PIPE), "trainer.steps=2")
    assert (first["model"], first["verdict"]) == ("fem", "failed")
    Path("pipe.step").unlink()
    assert bump("resume", "run", "trainer.steps=9").status == 0
    metrics = bumpcli.load("run").metrics
    assert metrics["verdict"] == "converged"
    for name, true in {"hot": 20 + RISE, "out": 3}.items():
        assert abs(metrics["quantities"][name] - true) <= metrics["quantity_errors"][name] < 0.01 * true
    Path("x.csv").write_text("x,y,z\n0.004,0,0.005\n0,0.008,0.002\n")
    command = ["eval", "run", "--points", "x.csv", "--fields", "k,q,norm(q)", "--out", "T.csv"]
    code = "import sys; sys.modules.update(ngsolve=None, netgen=None)\n"
    code += f"from bumpcli.cli.main import main; sys.exit(main({command}))"
    subprocess.run([sys.executable, "-c", code], check=True)
    table = read_csv("T.csv")
    assert list(table)[3:] == ["T", "k", "q[x]", "q[y]", "q[z]", "norm(q)"]
    assert list(table["k"]) == [2, 50]
    assert list(table["norm(q)"]) == pytest.approx(3 / (0.02 * np.pi * np.array([0.004, 0.008])), rel=0.05)


@pytest.mark.slow
def test_thermal_stress_in_a_bar_with_a_hole_cut_from_it_and_its_page(train):
    """Between two walls that slide, a heated bar's stress is EαΔT, whatever hole runs along it."""
    text = """
shapes: {bar: {cad: bar.step}, hole: {center: [5, 2.5], radius: 1.5, axes: [y, z]}}
region: bar - hole
unknowns: [u, v, w, T]
define:
  strain: sym(grad([u, v, w])) - 1.0e-5*T*identity
  sigma: 2.0e+5/1.3*(strain + 0.75*trace(strain)*identity)
equations: [div(sigma) = 0, laplacian(T) = 0]
conditions:
  - T = 50 at x = 0
  - T = 50 at x = 20
  - T = 50 on rest
  - dot([u, v, w], n) = 0 at x = 0
  - dot([u, v, w], n) = 0 at x = 20
  - cross(n, dot(sigma, n)) = 0 at x = 0
  - cross(n, dot(sigma, n)) = 0 at x = 20
  - dot(sigma, n) = 0 on rest
  - mean([v, w, y*w - z*v]) = 0
quantities: {peak: maximum(mises(sigma)), force: "integral(dot(sigma, n)[x]) at x = 0"}
"""
    metrics = train(saved(text), "trainer.tolerance=0.06", figures=True)
    for name, true in {"peak": 100, "force": 100 * (49.12 - 2.25 * np.pi)}.items():
        assert abs(metrics["quantities"][name] - true) <= metrics["quantity_errors"][name] < 0.07 * true
    assert "<option selected>von Mises stress" in Path("run/report.html").read_text("utf-8")


def test_check_lists_the_faces_and_the_bodies(bump):
    Path("p.yaml").write_text(PIPE.replace("0.00", ""))
    out = bump("check", "p.yaml").out
    assert any(
        row.split()[2:4] == ["cylinder", f"{60 * np.pi:.6g}"] and "bore" in row for row in out.splitlines()
    )
    assert f"{160 * np.pi:.6g}" in out
    assert "face 8 of body 2" in Path("outputs/check/p.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("z = 4.91204", "z = 4.9", "The nearest flat faces are at z = 4.912, 0"),
        ("bar.step", "sheet.step", "no solid body"),
        ("bar.step", "cut.step", "damaged"),
        ("bar.step", "p.stl", "write mesh in place of cad"),
        ("bar.step}", "bar.step, bodies: [2]}", "there is no body 2"),
        ("bar.step}", "bar.step, bodies: [[0, 0, 9]]}", "no body holds the point"),
        ("unknowns", "faces: {top: [7]}\nunknowns", "there is no face 7"),
        ("unknowns", "faces: {top: [[0, 0, 90]]}\nunknowns", "from the nearest face"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    Path("cut.step").write_bytes(Path("bar.step").read_bytes()[:2000])
    Path("p.stl").write_text("solid p")
    with pytest.raises(bumpcli.InputError, match=message):
        problem_of(BAR.replace(old, new))


def test_without_the_extra_one_line_says_what_to_install(bump, monkeypatch):
    monkeypatch.setattr("bumpcli.geometry.parts.find_spec", lambda name: None)
    assert 'pip install ".[cad]"' in bump("train", saved(BAR)).err


def test_a_part_is_not_given_to_another_model(bump):
    assert "a cad shape needs model=fem" in bump("train", saved(BAR), "model=bump").err


def test_a_child_is_stopped_by_the_budget_and_may_crash():
    child = Child("importlib:import_module", "time")
    with pytest.raises(budget.Exhausted, match="time"), budget.within(0.2):
        child.call("sleep", 60)
    assert not child.alive
    with pytest.raises(Crashed, match="crashed"):
        Child("importlib:import_module", "os").call("_exit", 3)
    with pytest.raises(budget.Exhausted, match="memory"), budget.within(size=1e6):
        Child("importlib:import_module", "time")


def test_a_suffix_in_capitals_is_read():
    shutil.copyfile(original := ROOT / "examples/angle.step", "ANGLE.STEP")
    assert read_part(Path("ANGLE.STEP"), False).areas == pytest.approx(read_part(original, False).areas)
