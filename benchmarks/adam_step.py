"""Time a whole Adam step on Helmholtz: the fused kernel beside plain nested autograd."""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import statistics
import time
import tracemalloc
from collections.abc import Callable

import torch

from bumpcli.jobs.compose import compose
from bumpcli.methods.pinn.plan import PinnPlan
from bumpcli.methods.pinn.window import Window
from bumpcli.models import autograd
from bumpcli.reports import tables
from bumpcli.runs.config import Job

ROUNDS = 7


def helmholtz(points: int) -> Window:
    overrides = ["problem=helmholtz", "optimizer=adam", f"points.interior={points}", "points.redraw=0"]
    return PinnPlan.start(Job.of(compose(overrides)).task).window


def autograd_step(window: Window) -> Callable[[], None]:
    """The same model, points and loss, written as in any PINN library."""
    model = autograd.traced(window.piece.model)
    optimizer = torch.optim.Adam([model.weights], 1e-3)

    def step() -> None:
        optimizer.zero_grad()
        loss = torch.zeros(())
        for part in window.objective.parts:
            ((probe, _),), (base, (c,)) = part.probes, part.fixed
            jet = autograd.nested(model.forward, model.weights.new_tensor(probe.inputs.T), probe.slots)
            loss = loss + (jet.new_tensor(base) + (jet.new_tensor(c) * jet).sum(0)).square().sum()
        loss.backward(inputs=[model.weights])
        optimizer.step()

    return step


def seconds(step: Callable[[], None], repeats: int) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        step()
    return (time.perf_counter() - started) / repeats


def measure(points: int) -> dict[str, str]:
    window = helmholtz(points)
    window.step()
    tracemalloc.start()
    window.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plain = autograd_step(window) if points <= 10_000 else None  # beyond, it takes gigabytes
    fused, nested = [], []
    for _ in range(ROUNDS):  # in turns, so that both meet the same load on the machine
        fused.append(seconds(window.step, 200_000 // points))
        nested += [seconds(plain, 1 + 4_000 // points)] if plain else []
    ours, pairs = statistics.median(fused), window.objective.count * len(window.piece.model)
    return {
        "interior points": f"{points:,}",
        "fused, ms": f"{ours * 1e3:.2f}",
        "autograd, ms": f"{statistics.median(nested) * 1e3:.0f}" if nested else "",
        "ratio": f"{statistics.median(nested) / ours:.0f}×" if nested else "",
        "ns per point-bump pair": f"{ours / pairs * 1e9:.2f}",
        "memory of a fused step, MB": f"{peak / 1e6:.1f}",
    }


if __name__ == "__main__":
    print("One Adam step on Helmholtz: 225 bumps, 800 wall points, float32.\n")
    print(tables.markdown([measure(points) for points in (1_000, 10_000, 100_000)]))
