"""Fit a sketch to samples: add the bump that gains most, and move them all by Levenberg–Marquardt.

    loss = Σ w² (u - target)² + Σ w² (overlap · 4PN / (P + N))²

P and N are the sums of the positive and of the negative bumps at a point. So the second sum is zero where
nothing cancels, and where much does, its term is about Σ|hψ|.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.methods.distill.sketch import MOST_WIDTH, Sketch, feature_slopes, features
from bumpcli.networks.optimizers.gauss_newton import GaussNewton
from bumpcli.networks.optimizers.objectives import Blocks, SumOfSquares, squared

OVERLAP = 0.1  # at first, what cancels counts as an error of this share of it
FAINT = 1e-3  # added to P + N, in the unknown's size, so that the tails are smooth
CANDIDATES = 300  # shapes tried for a new bump
FIRST_DAMPING = 1e-2  # as a multiple of the loss
SETTLED = 3e-4  # a step that lowers the loss by a smaller fraction is the last


@dataclass(frozen=True)
class Samples:
    x: Array  # (dim, points), in the chart's inputs
    values: Array  # (outputs, points), in the chart's outputs
    weight: Array  # the squares sum to 1
    overlap: float = OVERLAP

    @property
    def least_width(self) -> float:
        """A narrower bump could hide between the points."""
        return float(len(self.weight) ** (-1 / len(self.x)))

    def misfit(self, sketch: Sketch, psi: Array) -> Array:
        return (sketch.level[:, None] + sketch.heights.T @ psi - self.values) * self.weight

    def residual(self, sketch: Sketch) -> Array:
        """For each unknown, its misfit and then its overlap."""
        psi = features(sketch.shapes, self.x)
        overlaps = [self._cancelled(heights, psi)[0] * self.weight for heights in sketch.heights.T]
        return np.stack([self.misfit(sketch, psi), overlaps], axis=1).ravel()

    def loss(self, sketch: Sketch) -> float:
        return squared(self.residual(sketch))

    def blocks(self, sketch: Sketch) -> Blocks:
        """(Jᵀ, r) for each unknown's misfit, and for its overlap."""
        psi = features(sketch.shapes, self.x)
        slopes, misfit = feature_slopes(sketch.shapes, self.x, psi), self.misfit(sketch, psi)
        first, last = sketch.shapes.size, sketch.shapes.size + sketch.heights.size
        for u, heights in enumerate(sketch.heights.T):
            overlap, pull = self._cancelled(heights, psi)
            for factor, lifts, residual in (
                (self.weight, 1, misfit[u]),
                (pull * self.weight, 0, overlap * self.weight),
            ):
                block = np.zeros((last + len(misfit), len(residual)))
                block[:first] = (slopes * (heights[:, None] * factor)[:, None]).reshape(first, -1)
                block[first + u : last : len(misfit)], block[last + u] = psi * factor, lifts * self.weight
                yield block, residual

    def _cancelled(self, heights: Array, psi: Array) -> tuple[Array, Array]:
        """The second sum's term at each point; and its slope in each bump's hψ, shape (bumps, points)."""
        up, down = heights.clip(min=0) @ psi, -heights.clip(max=0) @ psi
        whole, scale = up + down + FAINT, 4 * self.overlap
        slopes = np.where(heights[:, None] > 0, down * (down + FAINT), -up * (up + FAINT))
        return scale * up * down / whole, scale * slopes / whole**2

    def cancellation(self, sketch: Sketch) -> float:
        """∫Σ|hψ| / ∫|Σhψ| of the worst unknown: 1 if nothing cancels."""
        psi, shares = features(sketch.shapes, self.x), self.weight**2
        gross, net = np.abs(sketch.heights.T) @ psi @ shares, np.abs(sketch.heights.T @ psi) @ shares
        return float(np.max((gross + FAINT**2) / (net + FAINT**2)))


def with_another(sketch: Sketch, samples: Samples, rng: np.random.Generator) -> Sketch:
    """Matching pursuit: of many bumps, most of them where the misfit is large, the one that removes most."""
    dim, count = samples.x.shape
    misfit = samples.misfit(
        sketch, features(sketch.shapes, samples.x) if len(sketch.shapes) else np.zeros((0, count))
    )
    chances = (misfit**2).sum(axis=0) + np.finfo(float).tiny
    centres = samples.x.T[rng.choice(count, CANDIDATES, p=chances / chances.sum())]
    least, most = np.log([samples.least_width, MOST_WIDTH / 2])
    sizes = (rng.uniform(least, most, (CANDIDATES, 1)) + rng.uniform(least, most, (CANDIDATES, dim))) / 2
    shapes = Sketch.upright(centres, np.exp(sizes))
    psi = features(shapes, samples.x) * samples.weight
    shared, squares = psi @ misfit.T, (psi**2).sum(axis=1, keepdims=True)
    best = int(np.argmax((shared**2 / squares).sum(axis=1)))
    heights = np.vstack([sketch.heights, -shared[best] / squares[best]])
    return Sketch(np.vstack([sketch.shapes, shapes[best]]), heights, sketch.level)


class Fit(SumOfSquares):
    """A sketch's loss. Its overlap is not linear in the heights, so they are moved with the rest."""

    def __init__(self, sketch: Sketch, samples: Samples) -> None:
        self.sketch, self.samples, self.bounds = sketch, samples, sketch.bounds(samples.least_width)
        self.strides = np.ones(len(sketch.vector()))
        self._jacobian: tuple[Array, list[tuple[Array, Array]]] = np.zeros(0), []

    def vector(self) -> Array:
        return self.sketch.vector()

    def assign(self, vector: Array) -> None:
        assert self.bounds is not None
        self.sketch = self.sketch.at(np.clip(vector, *self.bounds))

    def residual(self) -> Array:
        return self.samples.residual(self.sketch)

    def blocks(self, heights_only: bool = False) -> Blocks:
        if not np.array_equal(self._jacobian[0], self.vector()):
            self._jacobian = self.vector(), list(self.samples.blocks(self.sketch))
        return iter(self._jacobian[1])

    def transpose(self) -> Callable[[Array], Array]:
        blocks = [block for block, _ in self.blocks()]
        return lambda rows: np.sum([*map(np.dot, blocks, np.split(rows, len(blocks)))], axis=0)


def settled(sketch: Sketch, samples: Samples, steps: int) -> Sketch:
    fit, optimizer = Fit(sketch, samples), GaussNewton(FIRST_DAMPING)
    loss = fit.loss()
    for _ in range(steps):
        before, loss = loss, optimizer.step(fit)
        if not loss < (1 - SETTLED) * before:
            break
    return fit.sketch


def strongest_first(sketch: Sketch, samples: Samples) -> Sketch:
    strength = (sketch.heights**2).sum(axis=1) * (features(sketch.shapes, samples.x) ** 2 @ samples.weight**2)
    return sketch.only(np.argsort(-strength, kind="stable"))
