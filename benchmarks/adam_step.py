"""Time a whole Adam step on Helmholtz: our fused kernels, beside PyTorch as a careful user writes it."""

import math
import statistics
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from bumpcli import BumpNet
from bumpcli.jobs.compose import compose
from bumpcli.networks.methods.pinn.plan import PinnPlan
from bumpcli.reports import tables
from bumpcli.runs.config import Job

ROUNDS, SECONDS = 7, 0.25  # the ways take turns, so that all meet the same load on the machine
Step = Callable[[], Any]
Field = Callable[[Tensor], Tensor]  # from points (count, 2) to one number each


class Plane:
    """BumpNet's formula by hand. All that belongs to a bump is worked out once, and the points meet it in
    matrix products. Each side has its own array: autograd takes twice as long over a stack of them."""

    def __init__(self, net: BumpNet) -> None:
        self.p, self.heights, slope = net.sharpness, net.heights[:, 0], net.weights[:, 0]
        one, self.sides = torch.ones_like(slope), []
        for axis, length in zip(([one, slope], [-slope, one]), net.sides.T, strict=True):
            matrix = (self.p * torch.stack(axis) / net.cells.T).contiguous()
            shift, half = (matrix * net.centres.T).sum(dim=0), self.p * length * torch.hypot(one, slope) / 2
            self.sides.append((matrix, half - shift, half + shift))

    def _neurons(self, x: Tensor) -> tuple[list[tuple[Tensor, Tensor]], Tensor]:
        pairs = []
        for matrix, rising, falling in self.sides:
            z = x @ matrix
            pairs.append((torch.tanh(rising + z), torch.tanh(falling - z)))
        (a, b), (c, d) = pairs
        return pairs, torch.tanh(self.p * (a + b + c + d - 3))

    def _sum(self, outer: Tensor) -> Tensor:
        return (outer @ self.heights + self.heights.sum()) / 2

    def value(self, x: Tensor) -> Tensor:
        return self._sum(self._neurons(x)[1])

    def operator(self, x: Tensor) -> Tensor:
        """Δu + u, with the derivatives in x worked out on paper."""
        (pairs, outer), parts = self._neurons(x), []
        for (left, right), (matrix, _, _) in zip(pairs, self.sides, strict=True):
            up, down = 1 - left * left, 1 - right * right
            slope, bend = up - down, (left * up + right * down) * matrix.square().sum(dim=0)
            parts.append((slope * matrix[0], slope * matrix[1], bend))
        across, along, bend = map(torch.add, *parts)
        laplacian = (outer * outer - 1) * (bend + self.p * outer * (across * across + along * along))
        return laplacian @ (self.p * self.heights) + self._sum(outer)


def nested(value: Field, x: Tensor) -> Tensor:
    """Δu + u, as in any PINN library."""
    x = x.detach().requires_grad_()
    u = value(x)
    (slopes,) = torch.autograd.grad(u.sum(), x, create_graph=True)
    return u + sum(torch.autograd.grad(slopes[:, k].sum(), x, create_graph=True)[0][:, k] for k in range(2))


def loop(net: nn.Module, points: int, fields: Callable[[], tuple[Field, Field]]) -> Step:
    """A user's own. `fields` gives the operator and the value. The step gives its loss."""
    generator = torch.Generator().manual_seed(0)
    inside, walls = (6 * torch.rand(count, 2, generator=generator) - 3 for count in (points, 800))
    walls[:400, 0], walls[400:, 1] = 3 * walls[:400, 0].sign(), 3 * walls[400:, 1].sign()
    source = (1 - 2 * math.pi**2) * torch.sin(math.pi * inside).prod(dim=1)
    weights = list(net.parameters())
    optimizer = torch.optim.Adam(weights, 1e-3)

    def step() -> float:
        operator, value = fields()
        loss = (operator(inside) - source).square().mean() + value(walls).square().mean()
        optimizer.zero_grad()
        loss.backward(inputs=weights)
        optimizer.step()
        return loss.item()

    return step


def trainer(model: str, points: int, optimizer: str = "optimizer=adam") -> Step:
    overrides = ["problem=helmholtz", f"model={model}", optimizer, f"points.interior={points}"]
    return PinnPlan.start(Job.of(compose([*overrides, "points.redraw=0"])).task).window.step


def bump_loops(points: int) -> dict[str, Step]:
    def fused(net: BumpNet) -> tuple[Field, Field]:
        return (
            lambda x: net.derivatives(x, [(), (0, 0), (1, 1)]).sum(dim=0)[:, 0],
            lambda x: net.derivatives(x, [()])[0, :, 0],
        )

    def by_autograd(net: BumpNet) -> tuple[Field, Field]:
        plane = Plane(net)
        return lambda x: nested(plane.value, x), plane.value

    def on_paper(net: BumpNet) -> tuple[Field, Field]:
        plane = Plane(net)
        return plane.operator, plane.value

    def one(way: Callable[[BumpNet], tuple[Field, Field]]) -> Step:
        net = BumpNet([(-3, 3)] * 2, [15, 15])
        with torch.no_grad():
            net.weights += 0.3 * torch.randn(net.weights.shape, generator=torch.Generator().manual_seed(1))
        return loop(net, points, lambda: way(net))

    ways = {"BumpNet.derivatives": fused, "nested autograd": by_autograd, "derivatives by hand": on_paper}
    steps = {name: one(way) for name, way in ways.items()}
    losses = [[step(), step()][-1] for step in steps.values()]
    if max(losses) > 1.001 * min(losses):
        raise SystemExit(f"The loops do not take the same step: their losses are {losses}.")
    return steps


def mlp_loop(points: int) -> Step:
    layers = [nn.Linear(a, b) for a, b in pairwise([2, *[128] * 6, 1])]
    net = nn.Sequential(*[part for layer in layers for part in (layer, nn.Tanh())][:-1], nn.Flatten(0))
    return loop(net, points, lambda: (lambda x: nested(net, x), net))


def seconds(step: Step) -> float:
    step()
    started, count = time.perf_counter(), 0
    while not count or time.perf_counter() - started < SECONDS:
        step()
        count += 1
    return (time.perf_counter() - started) / count


def row(model: str, points: int, others: dict[str, Step]) -> dict[str, str]:
    pytorchs = trainer(model, points, "++optimizer._target_=torch.optim.Adam")
    steps = {"bump train": trainer(model, points), "with torch.optim.Adam": pytorchs, **others}
    rounds = [[seconds(step) for step in steps.values()] for _ in range(ROUNDS)]
    times = dict(zip(steps, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    found = {"model": model, "points": f"{points:,}"} | {
        f"{name}, ms": f"{t * 1e3:.1f}" for name, t in times.items()
    }
    ours = (name for name in ("bump train", "BumpNet.derivatives") if name in times)
    return found | {f"nested over {name}": f"{times['nested autograd'] / times[name]:.1f}×" for name in ours}


if __name__ == "__main__":
    vectors, threads = torch.backends.cpu.get_cpu_capability(), torch.get_num_threads()
    print(f"One Adam step on Helmholtz, with 800 wall points, in float32; {vectors}, {threads} threads.\n")
    rows = [row("bump", points, bump_loops(points)) for points in (1_000, 10_000)]
    print(tables.markdown([*rows, row("mlp", 1_000, {"nested autograd": mlp_loop(1_000)})]))
