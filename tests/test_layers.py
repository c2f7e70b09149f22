"""Each folder imports only from those below it, and a command loads only what it needs."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from conftest import ROOT

LAYERS = [
    "system", "numerics", "geometry", "problems", "plans", "patches", "fem", "networks", "training", "runs",
    "reports", "jobs", "studies", "cli",
]  # fmt: skip


def imported_by(paths):
    source = "".join(path.read_text("utf-8") for path in paths)
    return set(re.findall(r"(?m)^ *(?:from|import) (?:bumpcli(?:\.| import ))?(\w+)", source))


def test_every_folder_has_its_place_in_the_layers_and_in_the_manual():
    assert {path.parent.name for path in (ROOT / "bumpcli").glob("*/__init__.py")} == set(LAYERS)
    table = re.findall(r"(?m)^\| `(\w+)/`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert table == LAYERS[::-1]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_folder_imports_only_from_those_below_it(layer):
    imported = imported_by((ROOT / "bumpcli" / layer).rglob("*.py"))
    assert imported & {"errors", "arrays", *LAYERS[: LAYERS.index(layer)]} or layer == "system"
    assert not imported & {*LAYERS[LAYERS.index(layer) + 1 :], "api"}
    assert ("hydra" in imported) == (layer == "jobs")


def test_no_files_import_each_other_in_a_circle():
    graph = {}
    for path in (ROOT / "bumpcli").rglob("[!_]*.py"):
        nodes = [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)]
        names = {name for n in nodes for a in n.names for name in (n.module, f"{n.module}.{a.name}")}
        graph[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    assert len(list(TopologicalSorter(graph).static_order())) > len(graph)  # it raises on a circle


def test_the_api_does_not_go_through_the_command_line():
    assert imported_by([ROOT / "bumpcli/api.py"]) & {"jobs", "cli"} == {"jobs"}


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [
        ("train problem=rod.yaml overwrite=true hydra.run.dir=run", "torch pandas numba"),
        ("eval run --grid 3 --out u.csv", "torch pandas numba hydra matplotlib rich"),
    ],
)
def test_a_verb_loads_only_what_it_needs(train, rod, command, unneeded):
    train(rod)
    code = f"import sys, bumpcli.cli.main as m; assert not m.main({command.split()}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not set(loaded) & set(unneeded.split())
