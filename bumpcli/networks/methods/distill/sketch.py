"""Bumps in numbers whose bounds keep them readable: each reaches most of its height, and has no tails.

A bump's sharpness p and the products p·rⱼ fix its profile; its cells then fix its size. So here the cells
are free too, which in training they are not. All lengths are in a chart's inputs, from -1 to 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.models.bump import Bumps

# Beyond one pair of its sides a bump levels off at (1 - tanh p) / 2: with this least p, at under 2%.
SHARPNESS = 2.0, 12.0
LEAST_PEAK = 0.65  # of ψ at the centre, so that a height is about what is seen
MOST_FLATNESS = 30.0  # p·r: the sides are then all but walls
MOST_WIDTH, MOST_SLOPE = 4.0, 3.0  # a turn by more than this slope is one by less, with two axes exchanged
BOUND = 1.01  # the frame's; a centre stays within the box, where its logit is finite
NUDGE = 1e-7  # for differences in the shapes: their error is far below that of any such fit


def least_flatness(dim: int) -> float:
    """The p·r at which the softest bump still has the least peak."""
    inside = 2 * dim - 1 + np.arctanh(2 * LEAST_PEAK - 1) / SHARPNESS[0]
    return float(np.arctanh(inside / (2 * dim)))


@dataclass(frozen=True)
class Sketch:
    """A row of `shapes` is (centre, log half-widths, log p·r per side, log p, slopes): 4 · dim numbers."""

    shapes: Array
    heights: Array  # (bumps, outputs)
    level: Array  # (outputs,): what the bumps stand on

    @staticmethod
    def upright(centres: Array, widths: Array) -> Array:
        """The shapes of the softest bumps, with their sides along the axes."""
        count, dim = centres.shape
        profile = np.log([*[least_flatness(dim)] * dim, SHARPNESS[0]])
        return np.hstack([centres, np.log(widths), np.tile(profile, (count, 1)), np.zeros((count, dim - 1))])

    @property
    def dim(self) -> int:
        return self.shapes.shape[1] // 4

    def bounds(self, least_width: float) -> Array:
        """On the vector, shape (2, its length)."""
        dim = self.dim
        ranges = (-1, 1), np.log([least_width, MOST_WIDTH]), np.log([least_flatness(dim), MOST_FLATNESS])
        each = np.repeat(
            [*ranges, np.log(SHARPNESS), (-MOST_SLOPE, MOST_SLOPE)], [dim, dim, dim, 1, dim - 1], 0
        )
        free = np.tile([-np.inf, np.inf], (self.heights.size + self.level.size, 1))
        return np.vstack([np.tile(each, (len(self.shapes), 1)), free]).T

    def vector(self) -> Array:
        return np.concatenate([self.shapes, self.heights, self.level], axis=None)

    def at(self, vector: Array) -> Sketch:
        shapes, heights, level = np.split(vector, np.cumsum([self.shapes.size, self.heights.size]))
        return Sketch(shapes.reshape(self.shapes.shape), heights.reshape(self.heights.shape), level)

    def only(self, bumps: Array) -> Sketch:
        return Sketch(self.shapes[bumps], self.heights[bumps], self.level)

    def model(self) -> Bumps:
        return bumps_of(self.shapes).with_heights(self.heights)


def bumps_of(shapes: Array) -> Bumps:
    dim = shapes.shape[1] // 4
    centres, widths, flatness, p, slopes = np.split(shapes, [dim, 2 * dim, 3 * dim, 3 * dim + 1], axis=1)
    halves, bound = np.exp(flatness - p), np.full(dim, BOUND)
    model = Bumps.placed(centres, np.exp(widths) / halves, 1.0, 1.0, (-bound, bound), 1, slopes)
    model.weights[:, dim - 1 : 2 * dim - 1] = np.log(2 * halves / np.linalg.norm(model.axes, axis=2))
    model.weights[:, 3 * dim - 1] = p[:, 0]
    return model


def features(shapes: Array, x: Array) -> Array:
    """ψ, shape (bumps, points)."""
    return bumps_of(shapes).basis(x, ((0, ()),), np.ones((1, x.shape[1])))


def feature_slopes(shapes: Array, x: Array, now: Array) -> Array:
    """∂ψ/∂shape, (bumps, shape, points). No bump depends on another's shape, so all are nudged at once."""
    nudges = NUDGE * np.eye(shapes.shape[1])
    return np.stack([(features(shapes + nudge, x) - now) / NUDGE for nudge in nudges], axis=1)
