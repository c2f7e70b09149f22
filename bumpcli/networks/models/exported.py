"""A solution as a plain PyTorch module: its networks, with their charts around them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from bumpcli.networks.models.adoption import calling
from bumpcli.networks.models.solutions import Piece


class Charted(nn.Module):
    """u = offset + scale · network(φ(x)). It computes in its weights' precision, and answers in that of x."""

    lo: Tensor
    size: Tensor
    offset: Tensor
    scale: Tensor
    turn: Tensor | None

    def __init__(self, piece: Piece) -> None:
        super().__init__()
        chart = piece.chart
        self.network = piece.model.snapshot().module()
        self.kinds = chart.kinds
        self.stretch = float(chart.stretch)
        arrays = {"lo": chart.box.lo, "size": chart.box.size, "offset": chart.offset, "scale": chart.scale}
        for name, array in (arrays | {"turn": chart.turn}).items():
            self.register_buffer(name, None if array is None else torch.tensor(array, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        if x.ndim != 2 or x.shape[1] != len(self.kinds):
            raise ValueError(f"x needs the shape (points, {len(self.kinds)}), not {tuple(x.shape)}")
        points = x.to(self.lo.dtype)
        unit, columns = (points - self.lo) / self.size, []
        for k, kind in enumerate(self.kinds):
            s = (
                torch.log(1 + self.stretch * unit[:, k]) / math.log1p(self.stretch)
                if kind == "log"
                else unit[:, k]
            )
            columns.append(points[:, k] if kind == "raw" else 2 * s - 1)
        inputs = torch.stack(columns, dim=1)
        with calling(inputs.dtype):
            values = self.network(inputs if self.turn is None else inputs @ self.turn.T)
        return (self.offset + self.scale * values).to(x.dtype)


class InWindows(nn.Module):
    """Each point from the network of its window of time."""

    def __init__(self, parts: Sequence[Charted], time: int) -> None:
        super().__init__()
        self.parts, self.time = nn.ModuleList(parts), time
        self.starts = [float(part.lo[time]) for part in parts]

    def forward(self, x: Tensor) -> Tensor:
        values = self.parts[0](x)
        for part, start in list(zip(self.parts, self.starts, strict=True))[1:]:
            values = torch.where(x[:, self.time, None] > start, part(x), values)
        return values


def exported(pieces: Sequence[Piece], time: int | None) -> nn.Module:
    parts = [Charted(piece) for piece in pieces]
    return (parts[0] if len(parts) == 1 else InWindows(parts, time or 0)).eval()
