"""What optimizers minimise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bumpcli.arrays import Array

Blocks = Iterator[tuple[Array, Array]]  # pieces (Jᵀ, r) of the Jacobian and the residual


class Objective:
    """A function of one vector, which it holds."""

    strides: Array  # the natural size of a change in each number, whatever the weights; 0 if it is frozen

    def vector(self) -> Array:
        raise NotImplementedError

    def assign(self, vector: Array) -> None:
        raise NotImplementedError

    def gradient(self) -> tuple[float, Array]:
        """The loss and its gradient."""
        raise NotImplementedError

    def groups(self) -> list[Array]:
        """Where the trainable numbers stand in the vector, in the shapes that PyTorch would give them."""
        return [np.flatnonzero(self.strides)]

    def after_step(self) -> None:
        """For a loss that changes as it is descended."""


class OfWeights(Objective):
    """One whose vector is the weights of one model."""

    def __init__(self, model: Any) -> None:
        self.model, self.strides = model, model.strides()

    def vector(self) -> Array:
        return self.model.vector()

    def assign(self, vector: Array) -> None:
        self.model.assign(vector)

    def groups(self) -> list[Array]:
        return self.model.groups()


class SumOfSquares(Objective):
    bounds: Array | None = None  # the least and the greatest of each number, shape (2, numbers)
    linear = False  # whether the residual is affine in the heights and the constants

    def residual(self) -> Array:
        raise NotImplementedError

    def loss(self) -> float:
        return squared(self.residual())

    def blocks(self, heights_only: bool = False) -> Blocks:
        raise NotImplementedError

    def transpose(self) -> Callable[[Array], Array]:
        """rows ↦ Jᵀ rows, valid whenever the vector is what it is now."""
        raise NotImplementedError

    def height_places(self) -> Array:
        """Where the numbers stand that are solved for, under a ridge, after each step."""
        return np.zeros(0, int)

    def linear_places(self) -> Array:
        """Those, and then any that are solved for with them."""
        return self.height_places()


def squared(residual: Array) -> float:
    return float(np.einsum("n,n->", residual, residual))  # not BLAS: its threads would wake
