"""DeepONet (Lu et al.): a branch network turns an input function into the heights of a trunk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.models.base import Model, Slots
from bumpcli.models.mlp import Mlp


def feature_count(trunk: Model) -> int:
    """The trunk's features, without the constant one."""
    return len(trunk.height_places()) - trunk.biased


@dataclass(frozen=True)
class DeepONet:
    """heights = branch(gain · readings) @ mixer.

    `gain` and `mixer` are fixed, and could be folded into the branch's first and last layers. They are
    kept apart so that the branch trains in coordinates where the loss is well conditioned.
    """

    trunk: Model
    branch: Mlp
    gain: float
    mixer: Array

    @property
    def slots(self) -> Slots:
        return tuple((k, ()) for k in range(self.branch.outputs))

    @property
    def trunk_parameters(self) -> int:
        return self.trunk.n_parameters - self.trunk.height_places().size

    def code(self, readings: Array) -> Array:
        """The branch's outputs (functions, features) for readings (functions, sensors)."""
        return self.branch.jet(self.gain * readings.T, self.slots).T

    def given(self, readings: Array) -> Model:
        """The trunk with one output for each function."""
        heights = (self.code(readings) @ self.mixer).T
        return self.trunk.with_heights(np.pad(heights, ((0, int(self.trunk.biased)), (0, 0))))
