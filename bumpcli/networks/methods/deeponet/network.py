"""DeepONet (Lu et al.): a branch network turns an input function into the heights of a trunk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.networks.models.mlp import Mlp
from bumpcli.networks.models.solutions import Piece
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Problem

GAIN = 0.005  # the size of the branch's inputs: so small that tanh is linear
BEND = np.arctanh(3**-0.5)  # where tanh curves most, and has no cubic term
SWING = 0.2  # about that point


def quadratic_branch(widths: list[int], rng: np.random.Generator) -> Mlp:
    """A branch whose last hidden layer spans its inputs and some of their squares.

    An equation's nonlinear terms act on local values, so each bent neuron reads one sensor.
    """
    branch, bent = Mlp.glorot(widths, rng), _bent(widths)
    first, second, *_ = layers = branch.matrices(branch.weights)
    for layer in layers[1:]:
        left, _, right = np.linalg.svd(layer[:-1], full_matrices=False)
        layer[:-1] = left @ right
    first[:, bent] = 0
    first[np.linspace(0, widths[0] - 1, len(bent)).round().astype(int), bent] = SWING / GAIN
    first[-1, bent] = BEND
    second[bent] *= GAIN / SWING
    second[-1] = -np.tanh(BEND) * second[bent].sum(axis=0)
    return branch


def branch_strides(branch: Mlp) -> Array:
    """Weights on the constant 1 and on bent neurons see inputs far larger than the others do."""
    strides = np.ones(branch.weights.size)
    layers = branch.matrices(strides)
    layers[1][_bent(branch.widths)] = GAIN
    for layer in layers:
        layer[-1] = GAIN
    return strides


def _bent(widths: list[int]) -> Array:
    return np.arange(min(widths[:-1]) // 2)


@dataclass(frozen=True)
class DeepONet:
    """heights = branch((readings - mean) · gain) @ mixer, for each feature and unknown.

    `gain` and `mixer` are fixed, and could be folded into the branch's first and last layers. They are
    kept apart so that the branch trains in coordinates where the loss is well conditioned.
    """

    trunk: Model
    branch: Mlp
    gain: float | Array
    mixer: Array
    mean: float | Array = 0.0

    @property
    def slots(self) -> Slots:
        return tuple((k, ()) for k in range(self.branch.outputs))

    @property
    def trunk_parameters(self) -> int:
        return self.trunk.n_parameters - self.trunk.height_places().size

    @property
    def sizes(self) -> dict[str, int]:
        return {"trunk_parameters": self.trunk_parameters, "branch_parameters": self.branch.n_parameters}

    def inputs(self, readings: Array) -> Array:
        return np.dot(readings - self.mean, self.gain).T

    def code(self, readings: Array) -> Array:
        """The branch's outputs (functions, outputs) for readings (functions, sensors)."""
        return self.branch.jet(self.inputs(readings), self.slots).T

    def heights(self, readings: Array) -> Array:
        """Shape (functions, features, unknowns)."""
        return (self.code(readings) @ self.mixer).reshape(len(readings), self.trunk.feature_count, -1)


def features_at(trunk: Model, probe: Probe) -> Array:
    """The probe's one derivative of each feature, (features, points), without the chart's offset."""
    slots, ones = tuple((0, axes) for _, axes in probe.slots), np.ones((1, probe.inputs.shape[1]))
    return trunk.basis(probe.inputs, slots, probe.pull(ones))[: trunk.feature_count]


@dataclass(frozen=True)
class Operator:
    """The solution for whichever input function the problem has been given."""

    chart: Chart
    net: DeepONet

    @property
    def n_parameters(self) -> int:
        return self.net.trunk_parameters + self.net.branch.n_parameters

    def pieces(self, problem: Problem) -> list[Piece]:
        if problem.readings is None:
            raise InputError("this run is an operator, so it needs an input function.")
        heights, trunk = self.net.heights(problem.readings[None])[0], self.net.trunk
        return [Piece(self.chart, trunk.with_heights(np.pad(heights, ((0, int(trunk.biased)), (0, 0)))))]

    def jet(self, problem: Problem, x: Array, slots: Slots) -> Array:
        """For a batch of inputs the shape is (slots, functions, points), and the trunk is evaluated once."""
        if problem.readings is None or problem.readings.ndim == 1:
            return self.pieces(problem)[0].jet(x, slots)
        heights, probes = self.net.heights(problem.readings), [Probe(self.chart, x, (s,)) for s in slots]
        pairs = zip(slots, probes, strict=True)
        return np.array([heights[..., u] @ features_at(self.net.trunk, p) + p.shift for (u, _), p in pairs])
