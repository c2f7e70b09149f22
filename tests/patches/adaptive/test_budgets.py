"""Limits on time and memory hold, are named truly, and can be raised afterwards."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import saved

from bumpcli.patches.adaptive.marching import MarchingPlan
from bumpcli.patches.estimates.quantities import Reader
from bumpcli.system import budget

WAVES = """\
domain: {x: [0, 1], y: [0, 1]}
define: {g: sin(45*x + 31*y), k: 2 + sin(x + 2*y)}
equations: [div(k*grad(u)) = div(k*grad(g))]
conditions: [u = g on boundary]
exact: g
"""
TUBE = """\
domain: {x: [-0.5, 0.5], y: [-0.5, 0.5], z: [0, 0.15]}
shapes:
  outer: {from: [0, 0, 0], to: [0, 0, 0.15], radius: 0.5}
  bore: {center: [0, 0], radius: 0.49, axes: [x, y]}
region: outer - bore
equations: [Δu = 0]
conditions: [u = 1 on bore, u_n = 0 at z = 0, u_n = 0 at z = 0.15, u = 0 on rest]
"""
PLATE = """\
domain: {x: [0, 1], y: [0, 1]}
equations: [Δu = 1]
conditions: [u = 0 on boundary]
"""
FRONT = """\
domain: {x: [-1, 1], t: [0, 1]}
equations: [u_t + u*u_x = 0.01*u_xx]
conditions: [u = -sin(pi*x) at t = 0, periodic in x]
"""


def set_clock(monkeypatch, clock):
    for module in ("system.budget", "training.trainer", "plans.adaptive", "patches.adaptive.marching"):
        monkeypatch.setattr(f"bumpcli.{module}.work_clock", clock)


@pytest.fixture
def ticking(monkeypatch):
    """A clock that advances by a millisecond whenever it is read, so that nothing is really timed."""
    ticks = iter(range(10**9))
    set_clock(monkeypatch, lambda: next(ticks) / 1_000)


@pytest.mark.parametrize(("text", "most"), [(WAVES, 5.0), (FRONT, 1.8)], ids=["steady", "march"])
def test_a_limit_on_time_holds_and_more_time_never_does_less(train, ticking, text, most):
    limits = 0.2, 0.6, most
    strict = saved(text), "trainer.tolerance=1e-11"
    runs = [train(*strict, f"trainer.max_seconds={limit}", folder=f"run{limit}") for limit in limits]
    assert {run["stop_reason"] for run in runs} == {"max_seconds"}
    assert all(run["train_seconds"] < limit + 0.02 for run, limit in zip(runs, limits, strict=True))
    assert runs[0]["steps"] <= runs[1]["steps"] < runs[2]["steps"]


def test_a_march_is_not_repeated_if_its_last_slab_has_used_up_the_time(train, monkeypatch):
    now, accept = [0.0], MarchingPlan._accept

    def slowly(plan, solved, *rest):
        now[0] += 6 * (solved.layout.tree.box.hi[plan.time] == 1)
        return accept(plan, solved, *rest)

    set_clock(monkeypatch, lambda: now[0])
    monkeypatch.setattr(MarchingPlan, "_accept", slowly)
    metrics = train(saved(FRONT), "trainer.max_seconds=10")
    assert (metrics["stop_reason"], metrics["train_seconds"]) == ("max_seconds", 6)


@pytest.mark.parametrize("text", [PLATE, FRONT], ids=["steady", "march"])
def test_a_quantity_that_is_slow_to_read_costs_neither_the_check_nor_the_others(
    train, bump, monkeypatch, text
):
    now, read = [0.0], Reader.bar

    def slowly(reader, quantity, earlier):
        for _ in range(20 * (quantity.name == "slow")):
            now[0] += 1
            budget.on_time()
        return read(reader, quantity, earlier)

    set_clock(monkeypatch, lambda: now[0])
    monkeypatch.setattr(Reader, "bar", slowly)
    asked = "quantities: {slow: mean(u^2), twice: 2*slow, quick: mean(u^2)}"
    short = train(saved(text + asked), "trainer.tolerance=1e-2", "trainer.max_seconds=10")
    assert short["verdict"] == "doubtful" and short["error_estimate"] < 1e-2
    assert (short["quantities"]["slow"], short["quantities"]["twice"]) == (None, None)
    assert "slow could not be read in time" in short["advice"][0]
    assert bump("resume", "run", "trainer.max_seconds=200").status == 0
    whole = json.loads(Path("run/metrics.json").read_text())
    assert whole["verdict"] == "converged"
    gap = abs(whole["quantities"]["twice"] / 2 - short["quantities"]["quick"])
    assert gap <= short["quantity_errors"]["quick"]


@pytest.mark.long
def test_a_run_that_is_short_of_memory_says_so_and_its_advice_works(train, bump, monkeypatch):
    monkeypatch.setattr(budget, "RESIDENT", 0)
    short = train(saved(WAVES), "trainer.max_gigabytes=0.05")
    assert (short["stop_reason"], short["verdict"]) == ("memory", "doubtful")
    assert short["error_estimate"] == pytest.approx(short["rel_l2"], rel=0.5)
    assert "trainer.max_gigabytes" in short["advice"][-1]
    assert bump("resume", "run", "trainer.max_gigabytes=2").status == 0
    assert json.loads(Path("run/metrics.json").read_text())["verdict"] == "converged"


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="needs the peak memory of a process")
def test_the_geometry_of_a_thin_tube_keeps_within_the_memory():
    limits = "trainer.max_gigabytes=1", "trainer.steps=4", "figures=false", "hydra.run.dir=run"
    code = "import sys; from bumpcli.cli.main import main; main(sys.argv[1:])\n"
    code += "print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", code, "train", saved(TUBE), *limits], text=True)
    assert int(status.partition("VmHWM:")[2].split()[0]) < 1e6
    assert json.loads(Path("run/metrics.json").read_text())["error_estimate"] < 1e-2


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_the_memory_follows_the_limit_of_the_job():
    code = "from bumpcli.system.budget import usable_bytes; print(usable_bytes(None))"
    found = subprocess.check_output(["sh", "-c", f'ulimit -v 2500000; exec "$0" -c "{code}"', sys.executable])
    assert 0.3e9 < float(found) < 1.3e9
