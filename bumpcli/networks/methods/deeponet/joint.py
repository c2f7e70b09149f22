"""The paper's DeepONet loss: trunk and branch together, on a batch of functions at a batch of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods.deeponet.network import DeepONet
from bumpcli.networks.methods.deeponet.objectives import sensed
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.networks.optimizers.objectives import Objective


class JointObjective(Objective):
    """The mean loss of the functions in `batch`, each term at its points `chosen`. The chart must be affine.
    The vector is the trunk's weights, then the branch's."""

    def __init__(self, terms: list[Term], chart: Chart, net: DeepONet, readings: Array) -> None:
        dtype = net.trunk.weights.dtype
        self.terms, self.net, self.readings = terms, net, readings.astype(dtype)
        self.known = [term.problem.known(term.x, term.normal) for term in terms]
        self.sensors = [
            {symbol: m.T.astype(dtype, order="C") for symbol, m in sensed(term).items()} for term in terms
        ]
        self.sides = [[(chart.inputs(x), sign) for x, sign in term.sides] for term in terms]
        self.units = [_units(chart, term, dtype) for term in terms]
        self.batch, self.chosen = np.arange(1), [np.arange(len(term.weight)) for term in terms]
        self.strides = np.r_[net.trunk.strides() > 0, np.ones(net.branch.weights.size)]

    def groups(self) -> list[Array]:
        trunk = self.net.trunk
        return trunk.groups() + [trunk.weights.size + places for places in self.net.branch.groups()]

    def vector(self) -> Array:
        return np.r_[self.net.trunk.vector(), self.net.branch.vector()]

    def assign(self, vector: Array) -> None:
        self.net.trunk.assign(vector[: self.net.trunk.weights.size])
        self.net.branch.assign(vector[self.net.trunk.weights.size :])

    def gradient(self) -> tuple[float, Array]:
        readings = self.readings[self.batch]
        code = self.net.code(readings)
        parts = zip(*(self._term(k, code, readings) for k in range(len(self.terms))), strict=True)
        loss, trunk, slope = (np.sum(part, axis=0) / len(code) for part in parts)
        return float(loss), np.r_[trunk, self.net.branch.gradient(readings.T, self.net.slots, slope.T)]

    def _term(self, k: int, code: Array, readings: Array) -> tuple[float, Array, Array]:
        """Its summed loss, and the gradients of that in the trunk and in the code."""
        term, chosen, relation = self.terms[k], self.chosen[k], self.terms[k].relation
        (factors, offsets), trunk = self.units[k], self.net.trunk
        sides = [(sign, *trunk.feature_jets(x[:, chosen], relation.slots)) for x, sign in self.sides[k]]
        features: Any = sum(sign * jet for sign, jet, _ in sides)
        values = {name: value[chosen] if np.ndim(value) else value for name, value in self.known[k].items()}
        values |= dict(zip(relation.variables, factors * (code @ features) + offsets, strict=True))
        values |= {symbol: readings @ sensors[chosen].T for symbol, sensors in self.sensors[k].items()}
        residual, *jet_slopes = relation.formula.rows(values)
        if np.ndim(term.target):
            residual = residual - np.asarray(term.target)[np.ix_(self.batch, chosen)]
        pull = residual * (2 * term.weight[chosen] ** 2 * len(term.weight) / len(chosen)).astype(code.dtype)
        slopes = factors * np.array([pull * slope for slope in jet_slopes], code.dtype)
        in_trunk = np.sum([sign * pull_back(code.T @ slopes) for sign, _, pull_back in sides], axis=0)
        return float(np.vdot(pull, residual)) / 2, in_trunk, (slopes @ features.mT).sum(axis=0)


def _units(chart: Chart, term: Term, dtype: Any) -> tuple[Array, Array]:
    """The factor and the offset from the model's jet to u's, each of the shape (slots, 1, 1)."""
    probe = Probe(chart, term.x[:, :1], term.relation.slots)
    factors = np.array([factor for _, _, factor in probe.links])
    offsets = sum(sign for _, sign in term.sides) * probe.shift
    return factors[..., None].astype(dtype), offsets[..., None].astype(dtype)
