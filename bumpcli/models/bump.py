"""BumpNet: a sum of trainable bumps, each made of 2n + 1 tanh neurons with tied weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bumpcli.arrays import Array
from bumpcli.models.expansion import Expansion


def grid_points(counts: Sequence[int], lo: Array, hi: Array, inset: float) -> tuple[Array, Array]:
    """Points (count, dim) whose outer rows lie `inset` spacings inside the box, and the spacing."""
    spacing = (hi - lo) / np.maximum(np.asarray(counts) - 1 + 2 * inset, 1)
    steps = np.indices(tuple(counts)).reshape(len(counts), -1).T - (np.asarray(counts) - 1) / 2
    return (lo + hi) / 2 + steps * spacing, spacing


class BumpNet(Expansion):
    """u(x) = Σ hᵢ ψᵢ(x), for points of shape (count, dim); the result is (count, outputs).

    `bounds` gives (lo, hi) per axis and `grid` the bumps per axis. They start evenly spread, with zero
    heights. Each bump measures lengths in its own fixed `cells`, at first the grid's spacing, so
    `sides` and `sharpness` do not depend on the units of x.
    """

    unit = "bump"
    biased = False

    def __init__(
        self,
        bounds: Sequence[tuple[float, float]],
        grid: Sequence[int],
        outputs: int = 1,
        *,
        sides: float = 1.5,
        sharpness: float = 1.25,
    ) -> None:
        if len(bounds) != len(grid) or min(*grid, outputs, sides, sharpness) <= 0:
            raise ValueError("give one (lo, hi) and one positive count per axis, and positive sizes")
        lo, hi = np.array(bounds, float).T
        if np.any(lo >= hi):
            raise ValueError("each axis needs lo < hi")
        centres, spacing = grid_points(grid, lo, hi, inset=0.5)
        placed = self.placed(centres, spacing, sides, sharpness, (lo, hi), outputs)
        self._fill(**placed.arguments())
        self.to(torch.get_default_dtype())

    @classmethod
    def placed(
        cls,
        centres: Array,
        cells: Array,
        sides: Array | float,
        sharpness: float,
        bounds: tuple[Array, Array],
        outputs: int,
        slopes: Array | float = 0.0,
    ) -> BumpNet:
        """Bumps at centres (bumps, dim), which training keeps within the bounds. The rest broadcast."""
        count, dim = centres.shape
        cells, sides, lo, hi = (np.broadcast_to(v, centres.shape) for v in (cells, sides, *bounds))
        columns = [
            np.broadcast_to(slopes, (count, dim - 1)),
            np.log(sides),
            np.arctanh(np.clip(2 * (centres - lo) / (hi - lo) - 1, -0.999, 0.999)),
            np.full((count, 1), np.log(sharpness)),
            np.zeros((count, outputs)),
        ]
        frame = np.hstack([cells, lo, hi])
        return cls.restore(weights=np.hstack(columns), frame=frame, dim=dim, outputs=outputs)

    @property
    def cells(self) -> Tensor:
        """Each bump's unit of length on each axis, shape (bumps, dim)."""
        return self.frame[:, : self.dim]

    @property
    def slopes(self) -> Tensor:
        return self.weights[:, : self.dim - 1]

    @property
    def sides(self) -> Tensor:
        """l = exp W, in cells, shape (bumps, dim)."""
        return self.weights[:, self.dim - 1 : 2 * self.dim - 1].exp()

    @property
    def centres(self) -> Tensor:
        _, lo, hi = self.frame.split(self.dim, dim=1)
        logits = self.weights[:, 2 * self.dim - 1 : 3 * self.dim - 1]
        return lo + (logits.tanh() + 1) / 2 * (hi - lo)

    @property
    def sharpness(self) -> Tensor:
        return self.weights[:, 3 * self.dim - 1].exp()

    @property
    def axes(self) -> Tensor:
        """The paper's Gram–Schmidt vectors βⱼ as rows, shape (bumps, dim, dim). Not unit vectors."""
        first = torch.cat([torch.ones_like(self.weights[:, :1]), self.slopes], dim=1)
        rows, index = [first], torch.arange(self.dim, device=first.device)
        for j in range(1, self.dim):
            rest = first * ((index == 0) | (index > j))
            rows.append(rest.square().sum(1, keepdim=True) * (index == j) - first[:, j, None] * rest)
        return torch.stack(rows, dim=1)

    @property
    def orientation(self) -> Tensor:
        """The unit normals of each bump's sides, as rows, in cells."""
        return self.axes / self.axes.norm(dim=2, keepdim=True)

    def features(self, x: Tensor) -> Tensor:
        axes, p = self.axes, self.sharpness[:, None]
        z = torch.einsum("bjk,nbk->nbj", axes, (x[:, None] - self.centres) / self.cells)
        r = self.sides * axes.norm(dim=2) / 2
        inside = (torch.tanh(p * (r + z)) + torch.tanh(p * (r - z))).sum(dim=2)
        return (1 + torch.tanh(p[:, 0] * (inside - (2 * self.dim - 1)))) / 2

    def strides(self) -> Array:
        """A centre's stride is a fraction of its cell, however small that is beside its bounds."""
        cells, lo, hi = np.split(self.frame.cpu().numpy(), 3, axis=1)
        strides = np.ones(tuple(self.weights.shape))
        strides[:, 2 * self.dim - 1 : 3 * self.dim - 1] = np.minimum(1, 0.7 * cells / (hi - lo))
        return strides.ravel()

    def reach(self) -> Array:
        """Vectors from each centre to where the bump has fallen by 40%, shape (bumps, side, dim)."""
        with torch.no_grad():
            p, lengths = self.sharpness[:, None, None], self.axes.norm(dim=2)
            r = p * (self.sides * lengths / 2)[:, :, None]
            y = (r + 3) * torch.logspace(-2.5, 0, 64, dtype=r.dtype)
            peak = p * (2 * r.tanh().sum(dim=1, keepdim=True) - (2 * self.dim - 1))
            q = peak + p * (torch.tanh(r + y) + torch.tanh(r - y) - 2 * r.tanh())
            logsigmoid = torch.nn.functional.logsigmoid
            high = (logsigmoid(2 * q) > logsigmoid(2 * peak) - 0.5).sum(dim=2, keepdim=True)
            distance = y.gather(2, high.clip(max=63)) / (p * lengths[:, :, None])
            return (distance * self.orientation * self.cells[:, None]).numpy()
