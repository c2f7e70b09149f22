"""A sum of local units, one row of weights each: what BumpNet and SPINN share."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from bumpcli.arrays import Array
from bumpcli.kernels.fused import expand
from bumpcli.models.base import Model, Slots


class Expansion(Model):
    """A row of `weights` is a unit's shape, then its heights. A row of `frame` is what stays fixed."""

    unit: ClassVar[str]
    frame: Tensor

    @classmethod
    def restore(cls, **arguments: Any) -> Self:
        model = cls.__new__(cls)
        model._fill(**arguments)
        return model

    def _fill(self, weights: Array, frame: Array, dim: int, outputs: int) -> None:
        nn.Module.__init__(self)
        self.dim, self.outputs = dim, outputs
        self.weights = nn.Parameter(torch.tensor(np.ascontiguousarray(weights)))
        self.register_buffer("frame", self.weights.new_tensor(np.ascontiguousarray(frame)))

    def arguments(self) -> dict[str, Any]:
        weights, frame = (t.detach().cpu().numpy() for t in (self.weights, self.frame))
        return {"weights": weights, "frame": frame, "dim": self.dim, "outputs": self.outputs}

    def _changed(self, **changes: Any) -> Self:
        return self.restore(**self.arguments() | changes).to(self.weights.device, self.weights.dtype)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def heights(self) -> Tensor:
        """Shape (units, outputs)."""
        return self.weights[:, -self.outputs :]

    def features(self, x: Tensor) -> Tensor:
        """Each unit's value without its height, shape (count, units)."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.features(x) @ self.heights

    def fused(self, mode: str, x: Array, slots: Slots, c: Array | None) -> Array:
        return expand(mode, self.unit, self.weights.detach().numpy(), self.frame.numpy(), x, slots, c)

    def height_places(self) -> Array:
        return np.arange(self.weights.numel()).reshape(len(self), -1)[:, -self.outputs :]

    def with_heights(self, heights: Array) -> Self:
        shapes = self.arguments()["weights"][:, : -self.outputs]
        return self._changed(weights=np.hstack([shapes, heights]), outputs=heights.shape[1])

    def only(self, units: Array) -> Self:
        return self._changed(**{key: self.arguments()[key][units] for key in ("weights", "frame")})

    def joined(self, other: Self) -> Self:
        ours, theirs = self.arguments(), other.arguments()
        return self._changed(**{k: np.vstack([ours[k], theirs[k]]) for k in ("weights", "frame")})

    def removable(self) -> Array:
        """The units that pruning may take."""
        return np.arange(len(self))
