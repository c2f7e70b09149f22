"""BumpNet as a PyTorch module, for users' own training loops."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.geometry.boxes import Box
from bumpcli.limits import MESHED
from bumpcli.networks.models.autograd import nested
from bumpcli.networks.models.bump import SHARPNESS, SIDES, Bumps
from bumpcli.problems.expressions.symbols import Slots

HIGHEST_ORDER = 4


class BumpNet(nn.Module):
    """u(x) = Σ hᵢ ψᵢ(x), for points of shape (count, dim); the result is (count, outputs).

    `bounds` gives (lo, hi) per axis and `grid` the bumps per axis. They start evenly spread, with zero
    heights. Each bump measures lengths in its own fixed `cells`, at first the grid's spacing, so
    `sides` and `sharpness` do not depend on the units of x.

    With `count` in place of `grid`, so many wide bumps start scattered, by PyTorch's random numbers.
    """

    frame: Tensor

    def __init__(
        self,
        bounds: Sequence[tuple[float, float]],
        grid: Sequence[int] = (),
        outputs: int = 1,
        *,
        sides: float = SIDES,
        sharpness: float = SHARPNESS,
        count: int | None = None,
    ) -> None:
        super().__init__()
        if count is not None and (len(grid) or count < 1 or (sides, sharpness) != (SIDES, SHARPNESS)):
            raise ValueError("a positive count takes the place of the grid, the sides and the sharpness")
        if (count is None and len(bounds) != len(grid)) or min(*grid, outputs, sides, sharpness) <= 0:
            raise ValueError("give one (lo, hi) and one positive count per axis, and positive sizes")
        lo, hi = np.array(bounds, float).T
        if np.any(lo >= hi):
            raise ValueError("each axis needs lo < hi")
        if count is None:
            bumps = Bumps.on_grid(grid, Box(lo, hi), sides, sharpness, outputs)
        else:
            rng = np.random.default_rng(int(torch.randint(2**62, ())))
            bumps = Bumps.at_random(count, Box(lo, hi), outputs, rng)
        self.dim, self.outputs = len(bounds), outputs
        self.weights = nn.Parameter(torch.tensor(bumps.weights, dtype=torch.get_default_dtype()))
        self.register_buffer("frame", self.weights.new_tensor(bumps.frame))

    @property
    def _bumps(self) -> Bumps:
        return Bumps(self.weights, self.frame, self.dim, self.outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self._bumps.forward(x)

    def derivatives(self, x: Tensor, wanted: Iterable[Sequence[int]]) -> Tensor:
        """Shape (wanted, count, outputs). Each is named by its axes: () is u itself, and (0, 1) is u_xy.

        On the CPU they come from one fused kernel. Gradients flow to the parameters and to x.
        """
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"x needs the shape (count, {self.dim}), not {tuple(x.shape)}")
        slots = tuple((u, axes) for axes in _axes(wanted, self.dim) for u in range(self.outputs))
        x = x.to(self.weights.dtype)
        if x.device.type == "cpu" and x.dtype in (torch.float32, torch.float64):
            jet = FusedJet.apply(self.weights, self.frame, x, slots)
        else:
            jet = nested(self, x, slots).clone()  # under no_grad, the copy has no graph
        return jet.reshape(len(slots) // self.outputs, self.outputs, len(x)).mT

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


def _axes(wanted: Iterable[Sequence[int]], dim: int) -> list[tuple[int, ...]]:
    try:
        found = [tuple(sorted(map(operator.index, axes))) for axes in wanted]
    except TypeError:
        found = []
    if not found or any(len(axes) > HIGHEST_ORDER or not set(axes) <= set(range(dim)) for axes in found):
        raise ValueError(
            f"name each derivative by up to {HIGHEST_ORDER} axes from 0 to {dim - 1}, as in [(), (0, 0)]"
        )
    return found


class FusedJet(torch.autograd.Function):
    """The bumps' jet (slots, count) at points (count, dim), with the kernels in both directions."""

    @staticmethod
    def forward(context: Any, weights: Tensor, frame: Tensor, x: Tensor, slots: Slots) -> Tensor:
        context.save_for_backward(weights, frame, x)
        context.slots = slots
        return torch.from_numpy(_bumps(weights, frame).jet(x.detach().numpy().T, slots))

    @staticmethod
    def backward(context: Any, c: Tensor) -> tuple[Tensor | None, ...]:
        (weights, frame, x), slots = context.saved_tensors, context.slots
        by_weights, _, by_points, _ = context.needs_input_grad
        if torch.is_grad_enabled():  # create_graph: the gradient is to be differentiated in its turn
            jet = nested(_bumps(weights, frame, traced=True).forward, x, slots)
            inputs = [tensor for tensor in (weights, x) if tensor.requires_grad]
            found = torch.autograd.grad(jet, inputs, c, create_graph=True)
            return found[0] if by_weights else None, None, found[-1] if by_points else None, None
        model, points, in_weights, in_points = _bumps(weights, frame), x.detach().numpy().T, None, None
        if by_weights:
            in_weights = torch.from_numpy(model.gradient(points, slots, c.numpy())).view_as(weights)
        if by_points:
            higher = tuple((u, tuple(sorted((*axes, k)))) for k in range(model.dim) for u, axes in slots)
            in_points = (torch.from_numpy(model.jet(points, higher)).view(model.dim, *c.shape) * c).sum(1).T
        return in_weights, None, in_points, None


def _bumps(weights: Tensor, frame: Tensor, traced: bool = False) -> Bumps:
    dim = frame.shape[1] // 3
    arrays = (t if traced else t.detach().contiguous().numpy() for t in (weights, frame))
    return Bumps(next(arrays), next(arrays), dim, weights.shape[1] - 3 * dim, scattered=dim > MESHED)
