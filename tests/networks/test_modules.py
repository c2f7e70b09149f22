"""Any PyTorch module is a model."""

import shutil
import sys
from pathlib import Path
from textwrap import dedent

import numpy as np
import onnxruntime
import parts
import pytest
import torch
from conftest import ROOT
from helpers import job_of, read_csv, saved

import bumpcli
from bumpcli.components import Component
from bumpcli.networks.models.wrapped import ModuleArchitecture

pytestmark = pytest.mark.slow

SMALL, SIREN = "model._target_=parts.small", ["--config-dir", ROOT / "examples/mine", "model=siren"]
SLOTS = (0, ()), (0, (0, 1)), (1, (1,)), (1, (0, 0))
HEAT = """
domain: {x: [0, 1], t: [0, 0.1]}
equations: [u_t = u_xx]
conditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]
exact: exp(-pi^2*t)*sin(pi*x)
"""


@pytest.mark.parametrize(
    ("entry", "heights", "vectorises"),
    [
        ({"_target_": "parts.small"}, 22, True),
        ({"_target_": "parts.Awkward"}, 0, True),
        ({"_target_": "parts.Awkward", "own_function": True}, 0, False),
    ],
)
def test_a_modules_jet_and_jacobian_match_differences(entry, heights, vectorises):
    model = ModuleArchitecture(Component("model", entry | {"_name_": "own"})).initial(None, 2, 2, seed=0)
    rng, h = np.random.default_rng(0), 1e-5
    x, c, direction = rng.uniform(-1, 1, (2, 7)), rng.normal(size=(4, 7)), rng.normal(size=model.weights.size)
    shift = np.array([[0], [h]])
    slope = (model.forward((x + shift).T) - model.forward((x - shift).T))[:, 1] / (2 * h)
    assert model.jet(x, SLOTS)[2] == pytest.approx(slope, abs=1e-8)
    jacobian, start, moved = model.jacobian(x, SLOTS, c), model.vector(), []
    assert model.gradient(x, SLOTS, c) == pytest.approx(jacobian.sum(axis=1), abs=1e-12)
    assert model.basis(x, SLOTS, c) == pytest.approx(jacobian[model.height_places().ravel()], abs=1e-12)
    for sign in (1, -1):
        model.assign(start + sign * h * direction)
        moved.append((c * model.jet(x, SLOTS)).sum(axis=0))
    assert direction @ jacobian == pytest.approx((moved[0] - moved[1]) / (2 * h), abs=1e-6)
    assert (model.height_places().size, model.vectorises) == (heights, vectorises)


@pytest.mark.long
def test_a_siren_of_a_few_hundred_weights_solves_poisson_by_gauss_newton(train):
    metrics = train(*SIREN, "problem=poisson", "trainer.tolerance=1e-4", figures=True)
    assert (metrics["model"], metrics["optimizer"], metrics["n_parameters"]) == ("siren", "gauss_newton", 337)
    assert metrics["verdict"] == "converged" and metrics["rel_l2"] < 1e-4
    assert metrics["error_estimate"] == pytest.approx(metrics["rel_l2"], rel=0.3)
    assert Path("run/solution.png").exists()


@pytest.mark.parametrize(
    ("problem", "overrides", "error"),
    [
        (HEAT, [SMALL, "optimizer=lbfgs", "trainer.steps=150"], 0.02),
        (HEAT, ["model._target_=parts.Awkward", "trainer.steps=25"], 0.02),
        (HEAT, ["model=fourier", "model.layers=[8]", "model.scale=1", "trainer.steps=10"], 1e-3),
        (HEAT, [SMALL, "method=sapinn", "optimizer.rate=0.01", "trainer.steps=400"], 0.1),
        (HEAT, [SMALL, "method=ednn", "trainer.steps=15"], 1e-3),
        (
            "domain: {x: [0, 1]}\nequations: [u = exp(x)]\nexact: exp(x)",
            [SMALL, "method=fit", "trainer.steps=5"],
            1e-4,
        ),
    ],
    ids=["lbfgs", "no heights", "fourier", "sapinn", "ednn", "fit"],
)
def test_a_module_serves_each_method(train, problem, overrides, error):
    assert train(saved(problem), *overrides)["rel_l2"] < error


@pytest.mark.long
@pytest.mark.parametrize(
    ("overrides", "error"),
    [
        (["trainer.steps=60"], 0.1),
        (["method.supervised=true", "trainer.steps=300"], 0.1),
        (["recipe.staged=false", "optimizer.rate=0.01", "trainer.steps=300"], 0.7),
    ],
)
def test_a_module_is_a_trunk(train, overrides, error):
    text = dedent("""
        domain: {x: [0, 1]}
        inputs: {f: {of: x, length: 0.5, sensors: 12}}
        equations: [u_xx = f]
        conditions: [u = 0 on boundary]
    """)
    sizes = "method.features=8", "method.functions=60", "method.test_functions=5", "points.interior=100"
    assert train(saved(text), SMALL, "method=deeponet", *sizes, *overrides)["rel_l2"] < error
    operator, x = bumpcli.load("run", trust_code=True), np.linspace(0, 1, 12)
    u = operator.given(x, x)
    assert u.to_torch()(torch.tensor(x[:, None])).detach().numpy()[:, 0] == pytest.approx(u(x))


def test_a_module_sees_the_scaled_problem_unless_told_otherwise():
    seen = []
    problem = {"domain": {"x": [100, 300]}, "equations": ["u = x"]}
    for scaled in (True, False):
        module = parts.small(1, 1)
        module.register_forward_pre_hook(lambda _, given: seen.append(given[0].detach()))
        bumpcli.solve(
            problem,
            model=module,
            method="fit",
            optimizer="adam",
            scaled=scaled,
            trainer={"steps": 1},
            save=False,
        )
        assert (seen[-1].min().item(), seen[-1].max().item()) == pytest.approx(
            (-1, 1) if scaled else (100, 300), rel=0.02
        )


def test_a_module_itself_is_left_alone_and_its_run_opens_with_one_like_it(rod):
    torch.manual_seed(0)
    module = parts.Awkward(1, 1)
    before = {name: own.clone() for name, own in module.state_dict().items()}
    u = bumpcli.solve("rod.yaml", model=module, folder="run", figures=False, trainer={"steps": 8})
    assert u.metrics["model"] == "Awkward" and u.metrics["rel_l2"] < 0.05
    assert all(own.equal(before[name]) for name, own in module.state_dict().items())
    with pytest.raises(bumpcli.InputError, match=r"parts\.Awkward.*model="):
        bumpcli.load("run", trust_code=True)
    assert bumpcli.load("run", model=parts.Awkward(1, 1))(0.3) == u(0.3)
    with pytest.raises(bumpcli.InputError, match="does not fit the saved weights"):
        bumpcli.load("run", model=parts.small(1, 1))
    with pytest.raises(bumpcli.InputError, match="already holds a run"):
        bumpcli.solve(
            "rod.yaml", model=parts.Awkward(1, 1), folder="run", figures=False, trainer={"steps": 8}
        )


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("nowhere.Net", ["nowhere", "config folder"]),
        ("parts.Missing", ["Missing"]),
        ("parts.Flat", ["(11,)", "(11, 1)"]),
        ("parts.Mixing", ["mixes the points"]),
        ("parts.Constant", ["unexpected keyword argument 'inputs'"]),
        ("builtins.dict", ["must give a torch.nn.Module"]),
    ],
)
def test_a_class_that_will_not_do_gets_one_message(bump, rod, target, words):
    result = bump("train", rod, f"model._target_={target}", "hydra.run.dir=run")
    assert result.status == 2 and result.err.count("error:") == 1
    assert all(word in result.err for word in (target, *words))
    assert not Path("run").exists()


def test_a_module_that_raises_in_training_shows_its_own_lines_and_keeps_the_checkpoint(
    bump, rod, monkeypatch
):
    monkeypatch.setattr(parts.Tiring, "calls", 0)
    settings = "optimizer=adam", "trainer.steps=100", "trainer.checkpoint_seconds=0", "figures=false"
    result = bump("train", rod, "model._target_=parts.Tiring", *settings, "hydra.run.dir=run")
    assert result.status == 1 and "ZeroDivisionError" in result.err and "checkpoint is kept" in result.err
    assert result.err.count("File ") == 1 and "parts.py" in result.err
    monkeypatch.setattr(parts.Tiring, "most", np.inf)
    assert bump("resume", "run", "--trust-code").status == 0
    assert read_csv("run/history.csv")["step"].iloc[-1] == 100


def test_opening_a_run_imports_nothing_that_it_names_unless_trusted(bump, train, rod, monkeypatch):
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/mlp.yaml").write_text("_target_: loud.small")
    Path("conf/loud.py").write_text("from parts import small\nopen('imported', 'w').close()\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert train("--config-dir", "conf", rod, "model=mlp", "trainer.steps=1")["n_parameters"] == 141
    Path("imported").unlink()
    del sys.modules["loud"]
    sys.path.remove(str(Path("conf").resolve()))
    evaluate = "eval", "run", "--grid=3", "--out=u.csv"
    for command in (
        evaluate,
        ("resume", "run", "trainer.steps=2"),
        ("distill", "run", "--bumps=1", "--out=d"),
    ):
        result = bump(*command)
        assert result.status == 2 and "loud.small" in result.err and "--trust-code" in result.err
    with pytest.raises(bumpcli.InputError, match="trust_code=True"):
        bumpcli.load("run")
    assert bump("report", "run").status == bump("report", ".").status == 0
    assert read_csv("summary.csv")["model"].tolist() == ["mlp"]
    assert bump("train", rod, "init=run", "grow=on").status == 2
    assert not Path("imported").exists() and Path("run/metrics.json").exists()
    assert bump(*evaluate, "--trust-code").status == 0 and Path("imported").exists()
    del sys.modules["loud"]


@pytest.mark.parametrize(
    "entry", ["model._target_: parts.small", "optimizer._target_: torch.optim.SGD", "callbacks.x: 1"]
)
def test_a_problem_file_cannot_name_a_class(bump, rod, entry):
    Path("rod.yaml").write_text(Path("rod.yaml").read_text() + f"solver: {{all: {{{entry}}}}}")
    result = bump("train", rod)
    assert result.status == 2 and "unknown setting" in result.err


def test_only_plain_uses_of_pytorchs_own_optimizers_need_no_trust(bump, train, rod):
    train(rod, "optimizer._target_=torch.optim.SGD", "+optimizer.lr=1e-4", "trainer.steps=2")
    shutil.copytree("run", "other")
    assert bump("resume", "run", "trainer.steps=3").status == 0
    config = Path("other/config.yaml")
    config.write_text(
        config.read_text().replace("lr: 0.0001", "lr: {_target_: builtins.float, _args_: [0.1]}")
    )
    assert "--trust-code" in bump("resume", "other", "trainer.steps=3").err
    assert bump("eval", "other", "--grid=3", "--out=u.csv").status == 0  # which needs no optimizer


def test_released_spellings_of_a_model_still_work():
    Path("conf/model").mkdir(parents=True)
    assert job_of("problem=poisson", "model.name=spinn").task.parameters == 560
    assert job_of("problem=heat2d", "method=ednn", "+model.layers=[3]").task.parameters == 252


@pytest.mark.parametrize(
    "overrides",
    [
        ["problem=heat", "model.grid=[4,3]"],
        ["problem=advection", "model=spinn", "model.grid=[3,3]"],
        ["problem=heat", "model=mlp", "model.layers=[5]", "grow.windows=2", "trainer.tolerance=10"],
        ["problem=poisson", SMALL, "scaled=false"],
    ],
    ids=["log time", "turned", "windows", "module"],
)
def test_to_torch_gives_the_solution_and_its_derivatives_and_exports(train, overrides):
    train(*overrides, "trainer.steps=1")
    u = bumpcli.load("run", trust_code=True)
    module, x = (
        u.to_torch(),
        torch.rand(9, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0)),
    )
    x[:, 1] *= 5 if "problem=heat" in overrides else 1
    values = module(x.requires_grad_())
    (slopes,) = torch.autograd.grad(values.sum(), x)
    x = x.detach()
    assert values.detach().numpy()[:, 0] == pytest.approx(u(*x.numpy().T), rel=1e-7)
    assert slopes.numpy()[:, 0] == pytest.approx(u.field("u_x", *x.numpy().T), rel=1e-7)
    program = torch.export.export(module, (x,), dynamic_shapes=({0: torch.export.Dim("points")},))
    assert program.module()(x[:4]).allclose(values[:4])
    assert module(x.float()).dtype == torch.float32


@pytest.mark.long
@pytest.mark.parametrize("model", [["model.grid=[3,3]"], SIREN])
def test_to_torch_goes_through_onnx(train, model):
    train("problem=poisson", *model, "optimizer=adam", "trainer.steps=1")
    u, x = bumpcli.load("run", trust_code=True), torch.rand(5, 2)
    torch.onnx.export(u.to_torch().float(), (x,), "u.onnx", dynamo=True, dynamic_shapes=({0: "points"},))
    (got,) = onnxruntime.InferenceSession("u.onnx").run(None, {"x": x[:3].numpy()})
    assert got[:, 0] == pytest.approx(u(*x[:3].numpy().T), abs=1e-3)


def test_patches_are_not_one_network(rod):
    with pytest.raises(bumpcli.InputError, match="grow='off'"):
        bumpcli.solve("rod.yaml", save=False).to_torch()


def around(*middle, activation=torch.nn.Tanh):
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(1, 8), *middle, activation(), torch.nn.Linear(8, 1))


class Applied(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def attention(x):
    tokens = x.reshape(-1, 1, 2, 4)
    return x + torch.nn.functional.scaled_dot_product_attention(tokens, tokens, tokens).reshape(-1, 8)


@pytest.mark.filterwarnings("ignore::FutureWarning", "error:.*derivatives")
@pytest.mark.parametrize(
    "layer",
    [
        lambda: torch.nn.LayerNorm(8),
        lambda: Applied(attention),
        lambda: torch.nn.LazyLinear(8),
        lambda: torch.nn.utils.weight_norm(torch.nn.Linear(8, 8)),
    ],
    ids=["layer norm", "attention", "lazy", "weight norm"],
)
def test_pytorchs_usual_layers_train(rod, layer):
    settings = {"trainer": {"steps": 10}, "points": {"interior": 60}, "save": False}
    assert bumpcli.solve("rod.yaml", model=around(layer()), **settings).metrics["rel_l2"] < 1e-3


def test_wrong_derivatives_draw_a_warning(rod):
    module = around(Applied(lambda x: x * x.detach()))
    with pytest.warns(UserWarning, match="differ from its differences"):
        bumpcli.solve("rod.yaml", model=module, trainer={"steps": 0}, save=False)


def test_saved_weights_are_not_put_into_another_function_of_the_same_shapes(rod):
    bumpcli.solve("rod.yaml", model=around(), trainer={"steps": 0}, folder="run", figures=False)
    with pytest.raises(bumpcli.InputError, match="not the function"):
        bumpcli.load("run", model=around(activation=torch.nn.Sigmoid))
    with pytest.raises(bumpcli.InputError, match=r"model\.sigmoid cannot act"):
        bumpcli.solve("rod.yaml", model=around(), **{"model.sigmoid": "erf"})
