"""The paper's DeepONet loss: trunk and branch together, on a batch of functions at a batch of points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods.deeponet.network import DeepONet, feature_count
from bumpcli.networks.methods.deeponet.objectives import sensed
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.expansion import Expansion
from bumpcli.problems.expressions.symbols import Slots

PullBack = Callable[[Array], Array]


def trunk_jet(trunk: Model, x: Array, slots: Slots) -> tuple[Array, PullBack]:
    """The jet of each feature, (slots, features, points), and c ↦ ∂/∂θ of Σ c · jet.

    The heights are the branch's to give, so the trunk's own get no gradient.
    """
    count, places = feature_count(trunk), trunk.height_places()
    if isinstance(trunk, Expansion):  # a unit's rows of the Jacobian involve no other unit
        ones, unit = np.ones((1, x.shape[1])), trunk.with_heights(np.ones(places.shape))
        rows = np.array([unit.jacobian(x, (slot,), ones) for slot in slots])
        rows = rows.reshape(len(slots), len(trunk), -1, x.shape[1])[:, :count]

        def by_unit(c: Array) -> Array:
            gradient = np.zeros(trunk.weights.shape)
            gradient[:count, :-1] = np.einsum("suwn,sun->uw", rows[:, :, :-1], c)
            return gradient.ravel()

        return rows[:, :, -1], by_unit
    wide = trunk.with_heights(np.eye(len(places), count))
    each = tuple((k, axes) for _, axes in slots for k in range(count))

    def by_layer(c: Array) -> Array:
        hidden = wide.gradient(x, each, c.reshape(len(each), -1))[: places.min()]
        return np.r_[hidden, np.zeros(places.size)]

    return wide.jet(x, each).reshape(len(slots), count, -1), by_layer


class JointObjective:
    """The mean loss of the functions in `batch`, each term at its points `chosen`. The trunk's inputs
    are the coordinates themselves. The vector is the trunk's weights, then the branch's."""

    def __init__(self, terms: list[Term], net: DeepONet, readings: Array) -> None:
        dtype = net.trunk.weights.dtype
        self.terms, self.net, self.readings = terms, net, readings.astype(dtype)
        self.known = [term.problem.known(term.x, term.normal) for term in terms]
        self.sensors = [
            {symbol: m.T.astype(dtype, order="C") for symbol, m in sensed(term).items()} for term in terms
        ]
        self.batch, self.chosen = np.arange(1), [np.arange(len(term.weight)) for term in terms]

    @cached_property
    def strides(self) -> Array:
        return np.ones(len(self.vector()))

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
        sides = [(sign, *trunk_jet(self.net.trunk, x[:, chosen], relation.slots)) for x, sign in term.sides]
        features: Any = sum(sign * jet for sign, jet, _ in sides)
        values = {name: value[chosen] if np.ndim(value) else value for name, value in self.known[k].items()}
        values |= dict(zip(relation.variables, code @ features, strict=True))
        values |= {symbol: readings @ sensors[chosen].T for symbol, sensors in self.sensors[k].items()}
        residual, *jet_slopes = relation.formula.rows(values)
        if np.ndim(term.target):
            residual = residual - np.asarray(term.target)[np.ix_(self.batch, chosen)]
        pull = residual * (2 * term.weight[chosen] ** 2 * len(term.weight) / len(chosen)).astype(code.dtype)
        slopes = np.array([pull * slope for slope in jet_slopes], code.dtype)
        trunk = np.sum([sign * pull_back(code.T @ slopes) for sign, _, pull_back in sides], axis=0)
        return float(np.vdot(pull, residual)) / 2, trunk, (slopes @ features.mT).sum(axis=0)
