"""ParaView's animations, and Optuna's searches."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml


def test_an_animation_has_a_mesh_for_each_time(bump, train, rod):
    meshio = pytest.importorskip("meshio")
    Path("wave.yaml").write_text(
        "domain: {t: [0, 1], x: [0, 2]}\nequations: [u_t + u_x = 0]\n"
        "conditions: [u = sin(pi*x) at t = 0, periodic in x]"
    )
    train("problem=wave.yaml")
    assert bump("eval", "run", "--grid", "3,9", "--out", "out/a&b.pvd").status == 0
    frames = ElementTree.parse("out/a&b.pvd").findall("Collection/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == [0, 0.5, 1]
    for frame in frames:
        mesh = meshio.read(Path("out", frame.get("file")))
        assert len(mesh.cells_dict["line"]) == 8
        exact = np.sin(np.pi * (mesh.points[:, 0] - float(frame.get("timestep"))))
        assert mesh.point_data["u"] == pytest.approx(exact, abs=1e-5)
    train(rod, folder="steady")
    assert "in time or a parameter" in bump("eval", "steady", "--grid", "3", "--out", "u.pvd").err


@pytest.mark.long
def test_optuna_searches_for_the_least_estimated_error(bump, rod):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "optimizer.rate=tag(log,interval(1e-4,1e-1))"
    search += ("hydra.sweeper.storage=sqlite:///search.db", "hydra.sweeper.study_name=rod")
    adam = "optimizer=adam", "trainer.steps=20", "figures=false"
    result = bump("train", "-m", rod, *search, *adam, "hydra.sweep.dir=search")
    assert result.status == 0, result.err
    errors = [
        json.loads(path.read_text())["error_estimate"] for path in Path("search").glob("*/metrics.json")
    ]
    best = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert len(set(errors)) == 3
    assert best["best_value"] == min(errors)


def test_a_greek_name_reaches_paraview_in_any_locale(train):
    meshio = pytest.importorskip("meshio")
    Path("p.yaml").write_text(
        "domain: {x: [0, 1]}\nunknowns: [θ]\nequations: [θ_x = 1]\nconditions: [θ(0) = 0]", "utf-8"
    )
    train("problem=p.yaml")
    code = "import bumpcli.cli.main as m; raise SystemExit(m.main('eval run --grid 3 --out u.vtu'.split()))"
    ascii_ = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", code], env=ascii_, check=True)
    assert meshio.read("u.vtu").point_data["θ"] == pytest.approx([0, 0.5, 1], abs=1e-8)
