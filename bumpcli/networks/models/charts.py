"""Coordinate maps. A model sees inputs in [-1, 1] and gives outputs near 1; a chart restores units.

    u(x) = offset + scale · D(x) · model(φ(x))

φ maps each coordinate on its own, and may then turn them.
D is 1, or vanishes on the walls whose values are built in.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import sympy

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.limits import MESHED
from bumpcli.networks.models.base import Model
from bumpcli.problems.expressions.symbols import Formula, Slot, Slots

S, LO, SIZE, STRETCH = sympy.symbols("s lo size stretch")  # s runs from 0 to 1 along the axis
INPUTS = {
    "raw": [LO + SIZE * S],
    "linear": [2 * S - 1],
    "log": [2 * sympy.log(1 + STRETCH * S) / sympy.log(1 + STRETCH) - 1],
    "circle": [sympy.cos(2 * sympy.pi * S), sympy.sin(2 * sympy.pi * S)],
    "absent": [],
}
WALLS = [sympy.S.One, S, 1 - S, 4 * S * (1 - S)]  # none, the low end, the high end, both


@cache
def _inputs(kind: str) -> Formula:
    return Formula(*INPUTS[kind])


@cache
def _chain_rule(kind: str, walls: int, order: int) -> tuple[list[tuple[int, ...]], Formula]:
    """d^order/ds^order of D(s) N(φ(s)), as derivatives of N and the formula for their coefficients."""
    terms: dict[tuple[int, ...], sympy.Expr] = {(): WALLS[walls]}
    for _ in range(order):
        derived = {axes: factor.diff(S) for axes, factor in terms.items()}
        for (axes, factor), (k, phi) in product(terms.items(), enumerate(INPUTS[kind])):
            key = tuple(sorted((*axes, k)))
            derived[key] = derived.get(key, 0) + factor * phi.diff(S)
        terms = {axes: factor for axes, factor in derived.items() if factor != 0}
    return list(terms), Formula(*terms.values())


@dataclass(frozen=True)
class Chart:
    box: Box
    kinds: list[str]  # per coordinate, a key of INPUTS
    offset: Array  # per unknown
    scale: Array
    stretch: float = 0.0  # of the log map: the length of the axis over the shortest time of interest
    walls: list[list[int]] | None = None  # per unknown and coordinate, an index into WALLS
    turn: Array | None = None  # from the mapped coordinates to those across and along a transport

    @property
    def dim(self) -> int:
        return sum(len(INPUTS[kind]) for kind in self.kinds)

    @property
    def plain(self) -> bool:
        """Whether it only scales each coordinate."""
        return set(self.kinds) == {"linear"} and not self.walls and self.turn is None

    def inputs(self, x: Array) -> Array:
        if self.plain:
            return 2 * self.box.unit(x) - 1
        pairs = enumerate(zip(self.kinds, self.box.unit(x), strict=True))
        mapped = np.vstack([self._apply(_inputs(kind), k, s) for k, (kind, s) in pairs])
        return mapped if self.turn is None else self.turn @ mapped

    def _apply(self, formula: Formula, axis: int, s: Array) -> Array:
        values = {S: s, LO: self.box.lo[axis], SIZE: self.box.size[axis], STRETCH: self.stretch}
        return formula(values, len(s))

    def coordinates(self, inputs: Array) -> Array:
        """The inverse of `inputs`. An absent coordinate takes its lower bound."""
        if "raw" in self.kinds:
            x = np.repeat(self.box.lo[:, None], inputs.shape[1], axis=1)
            x[np.array(self.kinds) == "raw"] = inputs
            return x
        rows, unit = iter(inputs if self.turn is None else np.linalg.solve(self.turn, inputs)), []
        for kind in self.kinds:
            if kind == "circle":
                cosine, sine = next(rows), next(rows)
                unit.append(np.arctan2(sine, cosine) / (2 * np.pi) % 1)
                continue
            s = np.zeros(inputs.shape[1]) if kind == "absent" else (next(rows) + 1) / 2
            if kind == "log":
                s = np.expm1(np.minimum(s, 3) * np.log1p(self.stretch)) / self.stretch
            unit.append(s)
        return self.box.at(np.array(unit))

    def expand(self, x: Array, slot: Slot) -> dict[Slot, Array]:
        """A derivative of u, as a sum of the model's derivatives with these coefficients."""
        (unknown, axes), first, rules = slot, 0, []
        if self.plain and len(x) > MESHED:
            return {slot: self.scale[unknown] * np.prod(2 / self.box.size[list(axes)])}
        for k, (kind, s) in enumerate(zip(self.kinds, self.box.unit(x), strict=True)):
            order = axes.count(k)
            keys, formula = _chain_rule(kind, self.walls[unknown][k] if self.walls else 0, order)
            factors = self._apply(formula, k, s) / self.box.size[k] ** order
            rules.append([(tuple(first + j for j in key), f) for key, f in zip(keys, factors, strict=True)])
            first += len(INPUTS[kind])
        terms = {
            (unknown, sum((key for key, _ in choice), ())): self.scale[unknown]
            * math.prod(factor for _, factor in choice)
            for choice in product(*rules)
        }
        return terms if self.turn is None else _turned(terms, self.turn)


def transport_axes(direction: Sequence[float]) -> Array:
    """A chart's `turn` for a transport in the plane. Each new coordinate spans [-1, 1] over the box."""
    return np.array([[direction[1], -direction[0]], direction]) / np.abs(direction).sum()


def _turned(terms: dict[Slot, Array], turn: Array) -> dict[Slot, Array]:
    """∂ₖ = Σⱼ turn[j, k] ∂ⱼ."""
    found: dict[Slot, Array] = {}
    for (unknown, axes), factor in terms.items():
        for new in product(range(len(turn)), repeat=len(axes)):
            slot = unknown, tuple(sorted(new))
            found[slot] = found.get(slot, 0) + factor * turn[new, axes].prod()
    return found


class Probe:
    """The affine map from a model's jet to the derivatives `slots` of u, at fixed points."""

    def __init__(self, chart: Chart, x: Array, slots: Slots) -> None:
        expansions = [chart.expand(x, slot) for slot in slots]
        self.inputs = chart.inputs(x)
        self.slots: Slots = tuple(sorted(set().union(*expansions)))
        self.links = [
            (i, self.slots.index(slot), factor)
            for i, expansion in enumerate(expansions)
            for slot, factor in expansion.items()
        ]
        self.shift = np.array([[0.0 if axes else chart.offset[u]] for u, axes in slots])

    def push(self, raw: Array) -> Array:
        jet = np.repeat(self.shift, self.inputs.shape[1], axis=1)
        for i, j, factor in self.links:
            jet[i] += factor * raw[j]
        return jet

    def jet(self, model: Model) -> Array:
        return self.push(model.jet(self.inputs, self.slots))

    def pull(self, c: Array) -> Array:
        """The transpose: coefficients on u's derivatives become coefficients on the model's."""
        pulled = np.zeros((len(self.slots), c.shape[1]))
        for i, j, factor in self.links:
            pulled[j] += factor * c[i]
        return pulled
