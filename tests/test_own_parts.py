"""The example folder, outside the package, with the package installed from a wheel."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import ROOT
from helpers import read_csv

MINE = ["--config-dir", "mine", "problem=rod.yaml", "figures=false"]
PARTS = ["optimizer=lion", "scheduler=exponential", "callbacks=plateau", "trainer.steps=600"]


@pytest.fixture
def installed(tmp_path):
    """An environment in which `bumpcli` is the wheel's."""
    for name in ("bumpcli", "conf"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    install = "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target=site"
    subprocess.run([sys.executable, "-m", *install, "./source"], check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    home = subprocess.check_output(
        [sys.executable, "-c", "import bumpcli; print(bumpcli.__file__)"], env=environment
    )
    assert home.decode().startswith(str(tmp_path / "site"))
    shutil.rmtree("source")
    shipped = {path.relative_to("site/bumpcli") for path in Path("site/bumpcli/conf").rglob("*.yaml")}
    assert shipped == {path.relative_to(ROOT) for path in (ROOT / "conf").rglob("*.yaml")}
    return environment


@pytest.mark.long
def test_own_parts_sweep_under_joblib_and_a_killed_run_resumes_exactly(installed, rod):
    def bump(*arguments):
        return subprocess.Popen([sys.executable, "site/bin/bump", *arguments], env=installed)

    shutil.copytree(ROOT / "examples/mine", "mine")
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep"
    assert bump("train", "-m", *MINE, *PARTS, "model=bump,siren", *launcher).wait() == 0
    table = read_csv("sweep/summary.csv")
    assert (table["model"].tolist(), set(table["optimizer"])) == (["bump", "siren"], {"lion"})
    assert table["rel_l2"].max() < 0.2

    process = bump("train", *MINE, *PARTS, "model=siren", "trainer.checkpoint_seconds=0", "hydra.run.dir=run")
    checkpoint, saves = Path("run/checkpoint.safetensors"), set()
    while len(saves) < 5 and process.poll() is None:
        saves |= {checkpoint.stat().st_mtime_ns} if checkpoint.exists() else set()
        time.sleep(0.01)
    process.kill()
    assert process.wait() != 0 and not Path("run/metrics.json").exists()
    assert bump("resume", "run", "trainer.checkpoint_seconds=30", "--trust-code").wait() == 0
    whole, resumed = (read_csv(f"{name}/history.csv").drop(columns="seconds") for name in ("sweep/1", "run"))
    assert whole.equals(resumed) and whole["best_loss"].count() == 6


@pytest.mark.parametrize("sweep", [[], ["-m"]])
@pytest.mark.parametrize(
    ("content", "cause"), [(b"```yaml\nwidth: 3\n", "own.yaml"), ("width: 3".encode("utf-16"), "UTF-8")]
)
def test_a_broken_file_in_the_config_folder_is_named(bump, sweep, content, cause):
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/own.yaml").write_bytes(content)
    result = bump("train", *sweep, "--config-dir", "mine", "model=own")
    assert result.status == 2 and cause in result.err
