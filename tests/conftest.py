import gc
import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from bumpcli.cli.main import YOUNG_OBJECTS, main, share_cores

share_cores()  # before NumPy loads, as the command does. The threads are left as users have them.
gc.set_threshold(YOUNG_OBJECTS)

ROOT = Path(__file__).resolve().parents[1]
ROD = """\
domain: {x: [0, 1]}
constants: {k: 3}
equations:
  - u_xx = -k^2*sin(k*x)
conditions:
  - u = 0 at x = 0
  - u_x = k*cos(k) at x = 1
exact: sin(k*x)
"""


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bump(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def train(bump):
    """Trains into a folder, which must succeed, and gives the metrics."""

    def run(*overrides, folder="run", figures=False):
        result = bump("train", *overrides, f"hydra.run.dir={folder}", f"figures={figures}")
        assert result.status == 0, result.err
        return json.loads(Path(folder, "metrics.json").read_text())

    return run


@pytest.fixture
def rod():
    Path("rod.yaml").write_text(ROD)
    return "problem=rod.yaml"
