"""Run folders survive kills, full disks, damage and moves."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, saved

import bumpcli
from bumpcli.runs import files

LAYER = "domain: {x: [0, 1]}\nequations: [u_x = 1e-5*u_xx]\nconditions: [u = 1 at x = 0, u = 0 at x = 1]"
SWING = "domain: {t: [0, 20]}\nequations: [u_tt = -sin(u)]\nconditions: [u = 2 at t = 0, u_t = 0 at t = 0]"
FRONT = """\
domain: {x: [-1, 1], t: [0, 1]}
equations: [u_t + u*u_x = 0.01*u_xx]
conditions: [u = -sin(pi*x) at t = 0, periodic in x]"""
TROESCH = "domain: {x: [0, 1]}\nequations: [u_xx = 12*sinh(12*u)]\nconditions: [u = x on boundary]"
MODES = """\
domain: {r: [0, 60]}
eigenvalue: {name: E, count: 2}
equations: [-u_rr/2 - u/r = E*u]
conditions: [u = 0 on boundary]"""
HOLED = """\
domain: {x: [0, 1], y: [0, 1]}
shapes: {hole: {center: [0.4, 0.5], radius: 0.2}}
region: box - hole
equations: [div((1 + u)*grad(u)) = 0]
conditions: [u = 1 on hole, u = 0 at x = 1, u_n = 0 on rest]
quantities: {heat: integral((1 + u)*u_n) on hole}"""
FEW = "problem=poisson points.interior=100 points.boundary=20 model.grid=[4,4]"
RUNS = {
    "patches": "problem=layer.yaml",
    "slabs": "problem=swing.yaml",
    "slabs in space": "problem=front.yaml trainer.tolerance=1e-4",
    "continuation": "problem=troesch.yaml",
    "weak form": "problem=holed.yaml trainer.tolerance=1e-5",
    "modes": "problem=modes.yaml",
    "table": "problem=table.yaml method=fit",
    "windows": "problem=swing.yaml grow=off grow.windows=4 trainer.steps=25 trainer.tolerance=1e-9",
    "adam": f"{FEW} optimizer=adam trainer.steps=25 points.redraw=4 optimizer.decay_steps=5 prune=on "
    "prune.every=7",
    "lbfgs": f"{FEW} optimizer=lbfgs model=spinn trainer.steps=20",
    "sapinn": f"{FEW} method=sapinn trainer.steps=20 prune=on prune.every=6",
    "fit": "problem=curve.yaml method=fit model=mlp model.layers=[6] trainer.steps=12",
    "joint deeponet": "problem=rd method=deeponet experiment=literal model.grid=[3,2] method.functions=20 "
    "method.test_functions=1 trainer.steps=10",
    "supervised": "problem=rd method=deeponet method.supervised=true model.grid=[4,4] method.functions=2 "
    "points.interior=200 method.test_functions=1 trainer.steps=20",
    "ednn": "problem=heat method=ednn model=mlp model.layers=[10,10] trainer.steps=10",
    "ednn heights": "problem=advection method=ednn model.grid=[8] trainer.steps=3 method.step_tolerance=1e-4",
    "deeponet": "problem=rd method=deeponet model.grid=[4,4] points.interior=100 method.functions=30 "
    "method.test_functions=1 trainer.steps=20",
}


class Killed(BaseException):
    pass


def outcome(folder):
    metrics = json.loads(Path(folder, "metrics.json").read_text())
    for timed in ("train_seconds", "solve_seconds", "evaluation_seconds", "speedup", "break_even"):
        metrics.pop(timed, None)
    solution = bumpcli.load(folder)
    if metrics["method"] == "deeponet":
        solution = solution.given([0, 1], [1, 0])
    values = solution(*[np.linspace(0.1, 0.9, 9)] * len(solution.coordinates))
    return metrics, values.tolist(), read_csv(Path(folder, "history.csv")).drop(columns="seconds").to_csv()


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.long
def test_a_run_killed_at_random_moments_ends_exactly_as_a_whole_one(train, bump, monkeypatch, name):
    saved(LAYER, "layer.yaml"), saved(SWING, "swing.yaml")
    saved("domain: {x: [0, 3]}\nequations: [u = sin(x^2)]", "curve.yaml")
    saved(MODES, "modes.yaml"), saved(HOLED, "holed.yaml")
    saved(FRONT, "front.yaml"), saved(TROESCH, "troesch.yaml")
    saved("domain: {x: [0, 3]}\ndata: data.csv", "table.yaml")
    Path("data.csv").write_text("x,u\n" + "".join(f"{x},{np.sin(x * x)}\n" for x in np.linspace(0, 3, 90)))
    overrides, rng = RUNS[name].split(), random.Random(name)
    train(*overrides, folder="whole")
    command = ["train", *overrides, "hydra.run.dir=cut", "figures=false", "trainer.checkpoint_seconds=0"]
    writes = 2 * len(read_csv("whole/history.csv"))
    for _ in range(3):
        left = iter(range(rng.randint(2, min(writes // 3, 40))))

        def die_in_the_middle_of_a_write(_, left=left):
            if next(left, None) is None:
                raise Killed

        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(files.os, "fsync", die_in_the_middle_of_a_write)
            bump(*command)
        command = ["resume", "cut"]
    assert bump("resume", "cut", "trainer.checkpoint_seconds=30").status == 0
    assert outcome("cut") == outcome("whole")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", ["SIGKILL", "SIGTERM", "SIGINT"])
@pytest.mark.long
def test_a_signalled_process_resumes_to_the_same_result(train, bump, number):
    overrides = [*FEW.split(), "optimizer=adam", "trainer.steps=3000", "trainer.checkpoint_seconds=0.05"]
    command = [sys.executable, "-m", "bumpcli", "train", *overrides, "hydra.run.dir=cut", "figures=false"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("step")
        time.sleep(0.1)
        process.send_signal(getattr(signal, number))
        message = process.communicate()[1]
    assert process.returncode != 0
    assert ("bump resume" in message) == (number != "SIGKILL")
    assert bump("resume", "cut").status == 0
    train(*overrides, folder="whole")
    assert outcome("cut") == outcome("whole")


def test_a_finished_run_is_extended_as_if_it_had_never_stopped(train, bump):
    train(*FEW.split(), "trainer.steps=8", folder="whole")
    train(*FEW.split(), "trainer.steps=3", folder="cut")
    assert bump("resume", "cut", "trainer.steps=8").status == 0
    assert outcome("cut") == outcome("whole")


def test_a_finished_run_is_overwritten_only_on_request(train, bump, rod):
    train(rod)
    before = Path("run/weights.safetensors").read_bytes()
    result = bump("train", rod, "seed=1", "hydra.run.dir=run")
    assert (result.status, "overwrite=true" in result.err) == (2, True)
    assert Path("run/weights.safetensors").read_bytes() == before
    assert train(rod, "seed=1", "overwrite=true")["seed"] == 1


def test_a_full_disk_leaves_the_last_good_state(train, bump, rod, monkeypatch):
    train(rod, "trainer.steps=1", "trainer.tolerance=0")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(files.os, "fsync", full)
    result = bump("resume", "run", "trainer.steps=5")
    assert (result.status, "No space left" in result.err) == (1, True)
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("weights.safetensors", lambda b: b[:-9], "damaged"),
        ("weights.safetensors", lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:], "checksum"),
        ("config.yaml", lambda b: b[:60], "damaged"),
        ("config.yaml", lambda b: b + b"x: !!python/object/apply:os.mkdir [ran]\n", "damaged"),
        ("config.yaml", lambda b: b.replace(b"format_version: 4", b"format_version: 5"), "Upgrade"),
        ("metrics.json", lambda b: b.replace(b'"format_version": 4', b'"format_version": 5'), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(train, bump, rod, name, spoil, cause):
    train(rod)
    Path("run", name).write_bytes(spoil(Path("run", name).read_bytes()))
    result = bump("eval", "run", "--grid", "3", "--out", "u.csv")
    assert result.status == 2
    assert name in result.err and cause in result.err
    assert not Path("ran").exists()


def test_a_diverged_run_exits_1_and_keeps_good_weights(bump, rod):
    result = bump("train", rod, "optimizer=adam", "optimizer.rate=1e6", "hydra.run.dir=run")
    assert (result.status, "diverged" in result.err) == (1, True)
    solution = bumpcli.load("run")
    assert solution.metrics["verdict"] == "failed"
    assert solution(0.5) == pytest.approx(np.sin(1.5), abs=0.2)
