"""Our problems in DeepXDE and in scikit-fem. Each gives a list of (seconds, error)."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy import pi

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box

Curve = list[tuple[float, float]]
Score = Callable[[Callable[[Array], Array]], float]  # the error of a function of points (2, count)

# Residuals are divided by the size of their terms; d(i) and d(i, i) are derivatives of u.
RESIDUALS: dict[str, Callable[..., Any]] = {
    "helmholtz": lambda x, y, u, d: (
        (d(0, 0) + d(1, 1) + u) / (1 - 2 * pi**2) - (pi * x).sin() * (pi * y).sin()
    ),
    "poisson": lambda x, y, u, d: (
        (d(0, 0) + d(1, 1)) / (20 * pi**2) + (2 * pi * x).sin() * (4 * pi * y).sin()
    ),
    "heat": lambda x, t, u, d: (d(1) - d(0, 0) - 2 * (pi * x).sin()) / 10,
    "advection": lambda x, t, u, d: (d(1) + 30 * d(0)) / 30,
}
# DeepXDE does best with its conditions built into the network, so that no loss weights are needed.
INPUTS: dict[str, Callable[..., Any]] = {
    "helmholtz": lambda x, y: [3 * x, 3 * y],
    "poisson": lambda x, y: [8 * x - 4, 16 * y - 8],
    "heat": lambda x, t: [6 * x - 3, (1 + t / 0.02).log() - 2.5],
    "advection": lambda x, t: [x.sin(), x.cos(), 40 * t - 20],
}
OUTPUTS: dict[str, Callable[..., Any]] = {
    "helmholtz": lambda x, y, n: (3 - x).tanh() * (3 + x).tanh() * (3 - y).tanh() * (3 + y).tanh() * n,
    "poisson": lambda x, y, n: 16 * x * (1 - x) * y * (1 - y) * n,
    "heat": lambda x, t, n: (2 * pi * x).sin() + 4 * x * (1 - x) * t / (t + 0.02) * n,
    "advection": lambda x, t, n: x.sin() + (10 * t).tanh() * n,
}


def deepxde(name: str, box: Box, score: Score, adam: int, lbfgs: int) -> Curve:
    """Three layers of 32 sines, 2,000 points, float64."""
    os.environ["DDE_BACKEND"] = "pytorch"
    import deepxde as dde

    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)

    def residual(x: Any, u: Any) -> Any:
        def d(i: int, j: int | None = None) -> Any:
            return dde.grad.jacobian(u, x, j=i) if j is None else dde.grad.hessian(u, x, i=i, j=j)

        return RESIDUALS[name](x[:, :1], x[:, 1:], u, d)

    early = box.at(np.random.default_rng(0).random((2, 1_000)) ** [[1], [4]]).T if name == "heat" else None
    count = 2_000 if early is None else 1_000
    data = dde.data.PDE(dde.geometry.Rectangle(box.lo, box.hi), residual, [], count, anchors=early)
    net = dde.nn.FNN([len(INPUTS[name](*torch.zeros(2))), 32, 32, 32, 1], "sin", "Glorot normal")
    net.apply_feature_transform(lambda x: torch.hstack(INPUTS[name](x[:, :1], x[:, 1:])))
    net.apply_output_transform(lambda x, n: OUTPUTS[name](x[:, :1], x[:, 1:], n))
    model, curve, clock = dde.Model(data, net), [], [0.0, 0.0]

    class Watch(dde.callbacks.Callback):
        def on_train_begin(self) -> None:
            clock[1] = time.perf_counter()

        def on_epoch_end(self) -> None:
            if self.model.train_state.step % 10 == 0 or self.model.opt_name != "adam":
                clock[0] += time.perf_counter() - clock[1]
                curve.append((clock[0], score(lambda x: model.predict(x.T)[:, 0])))
                self.on_train_begin()

    model.compile("adam", lr=3e-3, verbose=0)
    model.train(iterations=adam, callbacks=[Watch()], display_every=10**9, verbose=0)
    dde.optimizers.set_LBFGS_options(maxiter=lbfgs, gtol=0)
    dde.optimizers.LBFGS_options.update(iter_per_step=50, fun_per_step=80, maxfun=2 * lbfgs)
    model.compile("L-BFGS", loss_weights=[1e8], verbose=0)  # torch skips updates where s·y < 1e-10
    model.train(callbacks=[Watch()], display_every=10**9, verbose=0)
    torch.set_default_dtype(torch.float32)
    return curve


def scikit_fem(name: str, box: Box, score: Score, meshes: Sequence[int] = (8, 16, 32, 48)) -> Curve:
    """Quartic triangles on finer and finer meshes, for the two steady problems."""
    import skfem
    from skfem.helpers import dot, grad

    if name not in ("helmholtz", "poisson"):
        return []
    mass, waves = (1, (pi, pi)) if name == "helmholtz" else (0, (2 * pi, 4 * pi))
    size = waves[0] ** 2 + waves[1] ** 2 - mass
    form = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)) - mass * u * v)
    load = skfem.LinearForm(lambda v, w: size * np.sin(waves[0] * w.x[0]) * np.sin(waves[1] * w.x[1]) * v)
    curve = []
    for cells in meshes:
        started = time.perf_counter()
        mesh = skfem.MeshTri.init_tensor(*np.linspace(box.lo, box.hi, cells + 1).T)
        basis = skfem.Basis(mesh, skfem.ElementTriP4())
        u = skfem.solve(*skfem.condense(form.assemble(basis), load.assemble(basis), D=basis.get_dofs()))
        curve.append((time.perf_counter() - started, score(basis.interpolator(u))))
    return curve


def uniform_elements(score: Score, goal: float) -> Curve:
    """Helmholtz on quartic triangles. Each mesh is timed alone, as if the right one were known."""
    curve: Curve = []
    for cells in range(32, 100, 2):
        curve += scikit_fem("helmholtz", Box(np.full(2, -3.0), np.full(2, 3.0)), score, [cells])
        if curve[-1][1] <= goal:
            break
    return curve


def adaptive_elements(score: Score, goal: float) -> Curve:
    """The singular corner on quartic triangles, refined where the normal derivative jumps most."""
    import skfem
    from skfem.helpers import dot, grad

    def exact(x: Array) -> Array:
        return (x[0] ** 2 + x[1] ** 2) ** (1 / 3) * np.cos(2 / 3 * np.arctan2(x[1] - x[0], x[0] + x[1]))

    laplace = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v)))
    jump = skfem.Functional(lambda w: w.h * dot(grad(w["one"]) - grad(w["other"]), w.n) ** 2)
    mesh = skfem.MeshTri.init_lshaped().scaled([-1.0, -1.0]).refined()
    element = skfem.ElementTriP4()
    curve = []
    seconds = 0.0
    while len(curve) < 60 and (not curve or curve[-1][1] > goal):
        started, basis = time.perf_counter(), skfem.Basis(mesh, element)
        u = skfem.solve(*skfem.condense(laplace.assemble(basis), x=exact(basis.doflocs), D=basis.get_dofs()))
        seconds += time.perf_counter() - started
        curve.append((seconds, score(basis.interpolator(u))))
        started = time.perf_counter()
        sides = [skfem.InteriorFacetBasis(mesh, element, side=k) for k in (0, 1)]
        jumps = np.zeros(mesh.nfacets)
        jumps[sides[0].find] = jump.elemental(
            sides[0], one=sides[0].interpolate(u), other=sides[1].interpolate(u)
        )
        mesh = mesh.refined(skfem.adaptive_theta(np.sqrt(jumps[mesh.t2f].sum(axis=0)), theta=0.2))
        seconds += time.perf_counter() - started
    return curve
