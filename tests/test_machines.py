"""Containers, forks, other file systems and clusters."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import job_of, read_csv

from bumpcli.runs import export

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
KERNEL = """
import numpy as np
from bumpcli.networks.kernels import compiler
from bumpcli.networks.models.bump import Bumps
from bumpcli.geometry.boxes import Box
model, x = Bumps.on_grid([50], Box(np.zeros(1), np.ones(1)), 1.5, 1.25, 1), np.linspace(0, 1, 9999)[None]
model.heights[...] = 1
def check():
    assert np.allclose(model.jet(x, ((0, ()),))[0], model.forward(x.T)[:, 0])
"""


def python(code, **environment):
    return subprocess.Popen([sys.executable, "-c", code], env=os.environ | environment)


def test_kernels_run_where_no_folder_can_be_written():
    refuse = "import os, errno\ndef refuse(*_, **__): raise PermissionError(errno.EACCES, 'no')\n"
    refuse += "os.makedirs = refuse\n"
    assert python(KERNEL + refuse + "check()").wait() == 0


@pytest.mark.long
def test_processes_that_compile_at_once_or_meet_a_spoilt_cache_all_get_it_right(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert [process.wait() for process in [python(KERNEL + "check()", **cache) for _ in range(2)]] == [0, 0]
    indexes = list(tmp_path.glob("cache/*/*.nbi"))
    for index in indexes:
        index.write_bytes(index.read_bytes()[:20])
    assert indexes
    assert python(KERNEL + "check()", **cache).wait() == 0


@posix
def test_a_child_forked_after_threaded_kernels_can_run_them_and_torch():
    code = """
import multiprocessing, torch
type(compiler._governor).note = lambda *_: None
compiler._governor.alone = type("Every", (), {"__contains__": lambda *_: True})()
check()
def child():
    check()
    assert torch.ones(2_000_000).exp().sum() > 0
process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
process.start()
process.join(60)
check()
assert process.exitcode == 0
"""
    assert python(KERNEL + code, NUMBA_NUM_THREADS="2", OMP_NUM_THREADS="2").wait() == 0


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="reads the process's mapped files")
@pytest.mark.parametrize("name", ["u.npz", "u.vtu"])
def test_export_holds_no_file_open_when_it_removes_its_scratch_folder(monkeypatch, name):
    held, cleanup = [], export.tempfile.TemporaryDirectory.cleanup

    def watched(folder):
        held.append(Path(folder.name).name in Path("/proc/self/maps").read_text())
        cleanup(folder)

    monkeypatch.setattr(export.tempfile.TemporaryDirectory, "cleanup", watched)
    export.export(Path(name), [{"x": np.arange(3.0)}], 3, ["x"], [3])
    assert held == [False]


@posix
@pytest.mark.parametrize("folder", ["run\\", "it\\'s", "a\\\\"])
def test_a_folder_may_hold_or_end_in_a_backslash(train, rod, folder):
    assert train(rod, folder=folder)["verdict"] == "converged"


def test_auto_keeps_the_fused_kernels_even_beside_a_gpu(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    assert job_of("optimizer=adam").task.settings.device == "cpu"


def test_a_sweeps_folder_does_not_depend_on_the_environment(bump, rod, monkeypatch):
    monkeypatch.setattr(
        os, "environ", type("Forgetful", (dict,), {"__setitem__": lambda *_: None})(os.environ)
    )
    assert bump("train", "-m", rod, "seed=0,1", "figures=false").status == 0
    (sweep,) = Path("outputs").glob("*/*-sweep")
    assert len(sweep.name.split("-")[-2]) == 6
    assert read_csv(sweep / "summary.csv").runs.tolist() == [2]


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the job among Linux's processes")
@pytest.mark.long
def test_a_job_pre_empted_by_sigusr2_is_saved_requeued_and_ends_as_a_whole_one(train):
    overrides = [
        "problem=poisson",
        "optimizer=adam",
        "trainer.steps=4000",
        "model.grid=[4,4]",
        "points.interior=200",
    ]
    sweep = "-m", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep", "figures=false"
    with subprocess.Popen([sys.executable, "-m", "bumpcli", "train", *overrides, *sweep]) as process:
        while process.poll() is None and not any(
            "\nstep" in log.read_text() for log in Path("sweep/.submitit").glob("*/*_log.out")
        ):
            time.sleep(0.02)
        (folder,) = (path for path in Path("sweep/.submitit").iterdir() if path.name.isdigit())
        os.kill(int(Path(f"/proc/{folder.name}/task/{folder.name}/children").read_text()), signal.SIGUSR2)
    assert process.returncode == 0
    log = next(folder.glob("*_log.out")).read_text()
    first_steps = [
        int(line.split()[1])
        for line in log.split("Starting with")[-1].splitlines()
        if line.startswith("step")
    ]
    assert log.count("Starting with") == 2 and first_steps[0] > 1
    assert json.loads(Path("sweep/0/metrics.json").read_text())["rel_l2"] == train(*overrides)["rel_l2"]
