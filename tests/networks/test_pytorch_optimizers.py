"""Any of PyTorch's optimizers and schedulers, on any model."""

from pathlib import Path

import numpy as np
import parts
import pytest
import torch
from helpers import job_of, read_csv, saved
from torch._subclasses.fake_tensor import FakeTensorMode

import bumpcli
from bumpcli.networks.optimizers.links import DeviceLink, Link
from bumpcli.training.trainer import Trainer

pytestmark = pytest.mark.slow

ADAM, SMALL = ["optimizer._target_=torch.optim.Adam", "+optimizer.lr=0.01"], "model._target_=parts.small"
SCHEDULERS = "scheduler._target_=torch.optim.lr_scheduler"
NONLINEAR = """
domain: {x: [0, 1], t: [0, 5]}
unknowns: [u, v]
fit: {k: 2}
equations: ["u_t = k*u_xx + where(v > 0, sqrt(v), 0)*exp(u)", "v_t + u*v_x = abs(u) + besselj(0, x)"]
conditions: [periodic in x, u = sin(2*pi*x) at t = 0, v = 1 at t = 0, "u^2 = k at x = 0.5, t = 1"]
"""
MODELS = [
    ["model.grid=[3,3]", "model.freeze=[sides]"],
    ["model=spinn", "model.grid=[2,2]"],
    ["model=mlp", "model.layers=[4]"],
    [SMALL],
]


def window_of(*overrides):
    return Trainer.start(job_of(*overrides, "points.interior=50", "points.boundary=10").task).plan.window


@pytest.mark.parametrize("model", MODELS, ids=["bump", "spinn", "mlp", "module"])
@pytest.mark.parametrize("source", ["abs(u)", "besselj(1, u)"])
def test_the_step_in_pytorch_has_the_gradient_of_the_one_in_numpy(model, source):
    settings = *ADAM, "trainer.precision=64", "recipe.solve_heights=false"
    objective = window_of(saved(NONLINEAR.replace("abs(u)", source)), *model, *settings).objective
    objective.assign(objective.vector() + np.random.default_rng(0).normal(0, 0.3, len(objective.vector())))
    objective.point_weights, found = np.linspace(1, 2, objective.count), []
    for link in (Link(objective, None), DeviceLink(objective, None)):
        link.pull()
        found.append(
            torch.cat([link.evaluate()[None], *(own.grad.ravel() for own in link.parameters)]).numpy()
        )
    assert found[1] == pytest.approx(found[0], rel=1e-8, abs=1e-9 * np.abs(found[0]).max())


@pytest.mark.parametrize("model", MODELS, ids=["bump", "spinn", "mlp", "module"])
@pytest.mark.parametrize("method", ["pinn", "sapinn"])
def test_a_whole_step_stays_on_the_device(model, method):
    """A fake tensor has no values, so reading one raises; and so does an operation on two devices."""
    window = window_of(
        saved(NONLINEAR), *model, *ADAM, f"method={method}", f"{SCHEDULERS}.StepLR", "+scheduler.step_size=2"
    )
    objective, optimizer = window.objective, window.descent.optimizer
    objective.model.device = "meta"
    optimizer.bind(objective)
    optimizer.link.pull()
    with FakeTensorMode(allow_non_fake_inputs=True):
        losses = [optimizer.device_step() for _ in range(3)]
        with pytest.raises(Exception, match=r"_local_scalar_dense|meta"):
            float(losses[0])
    moments = [state["exp_avg"] for state in optimizer.optimizer.state.values()]
    tensors = [*losses, *moments, *(own.grad for own in optimizer.link.parameters)]
    assert {own.device.type for own in tensors} == {"meta"}


def test_bumps_keep_their_kernels_under_pytorchs_adam_and_take_the_steps_of_ours(monkeypatch):
    settings = "problem=poisson", "trainer.precision=64", "model.freeze=[centres]"
    ours = window_of(*settings, "optimizer=adam", "optimizer.rate=0.01", "optimizer.momentum=0.9")
    theirs = window_of(*settings, *ADAM)
    monkeypatch.delattr("bumpcli.networks.models.bump.Bumps.features")
    for window in (ours, theirs):
        window.step(20)
    assert theirs.objective.vector() == pytest.approx(ours.objective.vector(), abs=1e-6)


@pytest.mark.parametrize(
    "overrides",
    [
        [
            *ADAM,
            f"{SCHEDULERS}.MultiStepLR",
            "+scheduler.milestones=[3,9]",
            "points.redraw=4",
            "prune=on",
            "prune.every=4",
        ],
        [SMALL, *ADAM, f"{SCHEDULERS}.ReduceLROnPlateau", "+scheduler.patience=0", "method=sapinn"],
        [
            SMALL,
            "optimizer._target_=torch.optim.LBFGS",
            "+optimizer.max_iter=2",
            "+optimizer.line_search_fn=strong_wolfe",
        ],
        [
            "model._target_=parts.Awkward",
            "optimizer._target_=parts.Langevin",
            "sampler=residual",
            "points.redraw=3",
        ],
        ["model=mlp", "optimizer._target_=parts.Sharpness", "weighting=gradient", "points.redraw=3"],
        [
            *ADAM,
            f"{SCHEDULERS}.SequentialLR",
            "+scheduler.milestones=[8]",
            "+scheduler.schedulers=[{_target_: torch.optim.lr_scheduler.LinearLR, _partial_: true}, "
            "{_target_: torch.optim.lr_scheduler.ExponentialLR, _partial_: true, gamma: 0.5}]",
        ],
    ],
    ids=["pruned", "plateau", "closure", "noisy", "gradient first", "sequential"],
)
def test_a_resumed_run_ends_exactly_as_a_whole_one(bump, train, rod, overrides):
    train(rod, *overrides, "trainer.steps=12", folder="whole")
    train(rod, *overrides, "trainer.steps=6")
    assert bump("resume", "run", "trainer.steps=12", "--trust-code").status == 0
    assert Path("run/weights.safetensors").stat().st_size == Path("whole/weights.safetensors").stat().st_size
    whole, resumed = (read_csv(f"{name}/history.csv").drop(columns="seconds") for name in ("whole", "run"))
    assert whole.equals(resumed) and whole["loss"].nunique() > 10


def test_a_scheduler_sets_the_rate(train, rod):
    train(
        rod, *ADAM, f"{SCHEDULERS}.StepLR", "+scheduler.step_size=3", "+scheduler.gamma=0", "trainer.steps=8"
    )
    assert read_csv("run/history.csv")["rel_l2"].nunique() == 4


@pytest.mark.parametrize(
    "method",
    [
        ["method=ednn", "problem=heat2d"],
        ["method=deeponet", "problem=rd", "model.grid=[4,4]", "method.functions=20"],
    ],
)
def test_pytorchs_optimizers_serve_the_other_methods(method):
    plan = Trainer.start(job_of(*method, *ADAM, "optimizer.lr=1e-5", "trainer.steps=5").task).plan
    for _ in range(5):
        plan.advance()
    assert all(state["step"] >= 4 for state in plan.descent.optimizer.optimizer.state.values())
    assert plan.descent.optimizer.optimizer.state and np.isfinite(plan.descent.loss)


def test_a_scheduler_is_refused_for_our_own_optimizers(bump, rod):
    result = bump("train", rod, "optimizer=adam", f"{SCHEDULERS}.StepLR")
    assert result.status == 2 and "torch.optim.Adam" in result.err


def test_classes_and_functions_stand_for_targets_in_python(rod):
    schedulers = torch.optim.lr_scheduler
    inner = [{"_target_": schedulers.LambdaLR, "_partial_": True, "lr_lambda": parts.twice_and_no_more}]
    options = {
        "optimizer": {"_target_": torch.optim.Adam, "lr": 0.01},
        "scheduler": {"_target_": schedulers.ChainedScheduler, "schedulers": inner},
    }
    bumpcli.solve("rod.yaml", folder="run", figures=False, trainer={"steps": 6}, **options)
    assert read_csv("run/history.csv")["rel_l2"].nunique() == 3
