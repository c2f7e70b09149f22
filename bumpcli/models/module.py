"""BumpNet as a PyTorch module, for users' own training loops."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.models.bump import SHARPNESS, SIDES, Bumps
from bumpcli.problems.geometry.shapes import Box


class BumpNet(nn.Module):
    """u(x) = Σ hᵢ ψᵢ(x), for points of shape (count, dim); the result is (count, outputs).

    `bounds` gives (lo, hi) per axis and `grid` the bumps per axis. They start evenly spread, with zero
    heights. Each bump measures lengths in its own fixed `cells`, at first the grid's spacing, so
    `sides` and `sharpness` do not depend on the units of x.
    """

    frame: Tensor

    def __init__(
        self,
        bounds: Sequence[tuple[float, float]],
        grid: Sequence[int],
        outputs: int = 1,
        *,
        sides: float = SIDES,
        sharpness: float = SHARPNESS,
    ) -> None:
        super().__init__()
        if len(bounds) != len(grid) or min(*grid, outputs, sides, sharpness) <= 0:
            raise ValueError("give one (lo, hi) and one positive count per axis, and positive sizes")
        lo, hi = np.array(bounds, float).T
        if np.any(lo >= hi):
            raise ValueError("each axis needs lo < hi")
        bumps = Bumps.on_grid(grid, Box(lo, hi), sides, sharpness, outputs)
        self.dim, self.outputs = len(grid), outputs
        self.weights = nn.Parameter(torch.tensor(bumps.weights, dtype=torch.get_default_dtype()))
        self.register_buffer("frame", self.weights.new_tensor(bumps.frame))

    @property
    def _bumps(self) -> Bumps:
        return Bumps(self.weights, self.frame, self.dim, self.outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self._bumps.forward(x)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def centres(self) -> Tensor:
        """Shape (bumps, dim); always within the bounds."""
        return self._bumps.centres

    @property
    def cells(self) -> Tensor:
        """Each bump's fixed unit of length on each axis, shape (bumps, dim)."""
        return self._bumps.cells

    @property
    def sides(self) -> Tensor:
        """In cells, shape (bumps, dim)."""
        return self._bumps.sides

    @property
    def orientation(self) -> Tensor:
        """The unit normal of each side, in cells, shape (bumps, dim, dim)."""
        return self._bumps.orientation

    @property
    def sharpness(self) -> Tensor:
        """Shape (bumps,)."""
        return self._bumps.sharpness

    @property
    def heights(self) -> Tensor:
        """Shape (bumps, outputs)."""
        return self._bumps.heights
