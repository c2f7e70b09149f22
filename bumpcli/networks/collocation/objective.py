"""Collocation's loss is a sum of squares, differentiated through the jet:

∂r/∂θ = Σ_α (∂r/∂u_α)(∂u_α/∂θ)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.networks.optimizers.objectives import SumOfSquares, squared

BLOCK_NUMBERS = 4_000_000  # in one block of the Jacobian


class Attached:
    """A term joined to a chart, so that it is a function of a model."""

    def __init__(self, term: Term, chart: Chart) -> None:
        self.term, self.count = term, len(term.relation.slots)
        self.probes = [(Probe(chart, x, term.relation.slots), sign) for x, sign in term.sides]
        self.fixed: tuple[Array, list[Array]] | None = None
        if term.affine is not None and not term.fitted:  # the hot path: r = base + Σ c · model's jet
            shift = sum(sign * probe.shift for probe, sign in self.probes)
            slopes = term.affine[1:]
            self.fixed = term.affine[0] + (slopes * shift).sum(axis=0), self._pulled(slopes)

    def _pulled(self, slopes: Array) -> list[Array]:
        return [sign * probe.pull(slopes) for probe, sign in self.probes]

    def evaluate(self, model: Model, constants: Array) -> tuple[Array, list[Array], Array]:
        """The residual, its coefficients on the model's jet at each probe, and on the constants."""
        if self.fixed:
            residual, coefficients = self.fixed
            for (probe, _), c in zip(self.probes, coefficients, strict=True):
                residual = residual + np.einsum("sn,sn->n", c, model.jet(probe.inputs, probe.slots))
            return residual, coefficients, constants[:0]
        jet = np.sum([sign * probe.jet(model) for probe, sign in self.probes], axis=0)
        rows = self.term.rows(jet, constants)
        return rows[0], self._pulled(rows[1 : 1 + self.count]), rows[1 + self.count :]

    def transposed(
        self, model: Model, coefficients: list[Array], slopes: Array, rows: Array, fitted: Array
    ) -> list[Array]:
        """Jᵀ rows in the weights, probe by probe. Its part in the constants is added to `fitted`."""
        if self.term.fitted:
            fitted[self.term.fitted] += slopes @ rows
        pairs = zip(self.probes, coefficients, strict=True)
        return [model.gradient(probe.inputs, probe.slots, c * rows) for (probe, _), c in pairs]

    def squares(
        self, model: Model, constants: Array, weights: Array, fitted: Array
    ) -> tuple[Array, list[Array]]:
        """The residual r, and the gradient of Σ (weights · r)², as `transposed` gives it."""
        if self.fixed and len(self.probes) == 1:
            ((probe, _),), (base, (c,)) = self.probes, self.fixed
            residual, gradient = model.squares(probe.inputs, probe.slots, c, base, weights)
            return residual, [gradient]
        residual, coefficients, slopes = self.evaluate(model, constants)
        return residual, self.transposed(
            model, coefficients, slopes, 2 * (residual * weights) * weights, fitted
        )


class LeastSquares(SumOfSquares):
    """Σ r² over the terms. Its vector is the model's weights, then the fitted constants.

    It changes `model` and `constants` in place. `point_weights` multiplies the residuals, point by point.
    """

    def __init__(self, terms: Sequence[Term], chart: Chart, model: Model, constants: Array) -> None:
        self.terms, self.chart, self.model, self.constants = terms, chart, model, constants
        self.parts = [Attached(term, chart) for term in terms]
        ends = np.cumsum([term.x.shape[1] for term in terms])
        self.spans = [slice(end - term.x.shape[1], end) for term, end in zip(terms, ends, strict=True)]
        self.count = int(ends[-1])
        self.point_weights: Array | None = None
        self.ascent: Any = None  # the Adam that moves those, if they are self-adaptive
        self.last = np.zeros(self.count)  # the latest residuals, without the points' weights
        self.strides = np.concatenate([model.strides(), np.ones(len(constants))])
        self.linear = all(term.affine is not None for term in terms)

    @cached_property
    def units(self) -> Array:
        """The constants are optimised relative to their first guesses."""
        return np.array([abs(guess) or 1 for guess in self.terms[0].problem.guesses.values()])

    def vector(self) -> Array:
        weights = self.model.vector()
        return np.concatenate([weights, self.constants / self.units], dtype=weights.dtype)

    def assign(self, vector: Array) -> None:
        size = len(vector) - len(self.constants)
        self.model.assign(vector[:size])
        self.constants[:] = vector[size:] * self.units

    def height_places(self) -> Array:
        return self.model.height_places().ravel()

    def _constant_places(self) -> Array:
        return self.model.weights.size + np.arange(len(self.constants))

    def linear_places(self) -> Array:
        return np.concatenate([self.height_places(), self._constant_places()])

    def groups(self) -> list[Array]:
        return self.model.groups() + [self._constant_places()] * bool(len(self.constants))

    def after_step(self) -> None:
        if self.ascent is not None:
            ascend(self.ascent, self.point_weights, self.last)

    def term_losses(self) -> dict[str, float]:
        """At the latest residuals, by the terms' names."""
        rows, found = self._weighted(self.last), dict[str, float]()
        for term, span in zip(self.terms, self.spans, strict=True):
            found[term.name] = found.get(term.name, 0.0) + squared(rows[span])
        return found

    def _evaluate(self) -> list[tuple[Array, list[Array], Array]]:
        found = [part.evaluate(self.model, self.constants) for part in self.parts]
        self.last = np.concatenate([residual for residual, _, _ in found])
        return found

    def _weighted(self, rows: Array) -> Array:
        return rows if self.point_weights is None else rows * self.point_weights

    def residual(self) -> Array:
        self._evaluate()
        return self._weighted(self.last)

    def gradient(self) -> tuple[float, Array]:
        point_weights, constants = self._weighted(np.ones(self.count)), np.zeros(len(self.constants))
        found = [
            part.squares(self.model, self.constants, point_weights[span], constants)
            for part, span in zip(self.parts, self.spans, strict=True)
        ]
        self.last = np.concatenate([residual for residual, _ in found])
        return squared(self._weighted(self.last)), self._joined(
            [g for _, each in found for g in each], constants
        )

    def transpose(self) -> Callable[[Array], Array]:
        return partial(self._transposed, self._evaluate())

    def _transposed(self, found: list[tuple[Array, list[Array], Array]], rows: Array) -> Array:
        rows, weights, constants = self._weighted(rows), [], np.zeros(len(self.constants))
        for part, span, (_, coefficients, slopes) in zip(self.parts, self.spans, found, strict=True):
            weights += part.transposed(self.model, coefficients, slopes, rows[span], constants)
        return self._joined(weights, constants)

    def _joined(self, weights: list[Array], constants: Array) -> Array:
        return np.concatenate([sum(weights), constants * self.units], dtype=weights[0].dtype)

    def blocks(self, heights_only: bool = False) -> Iterator[tuple[Array, Array]]:
        derive = self.model.basis if heights_only else self.model.jacobian
        columns = len(self.linear_places()) if heights_only else self.model.weights.size
        size = max(512, BLOCK_NUMBERS // columns)
        found, point_weights = self._evaluate(), self._weighted(np.ones(self.count))
        for part, span, (residual, coefficients, slopes) in zip(self.parts, self.spans, found, strict=True):
            for start in range(0, len(residual), size):
                cut = slice(start, start + size)
                factor = point_weights[span][cut]
                block, *other_sides = (
                    derive(probe.inputs[:, cut], probe.slots, c[:, cut] * factor)
                    for (probe, _), c in zip(part.probes, coefficients, strict=True)
                )
                block = sum(other_sides, block)
                if len(self.constants):
                    extra = np.zeros((len(self.constants), len(factor)))
                    if part.term.fitted:
                        extra[part.term.fitted] = slopes[:, cut] * factor
                    block = np.vstack([block, extra * self.units[:, None]])
                yield block, residual[cut] * factor


def ascend(ascent: Any, weights: Any, residuals: Any) -> None:
    """On arrays or tensors. The slope is ∂loss/∂λ times the point count, so Adam's ε does not
    depend on that."""
    weights += ascent.change(2 * len(weights) * weights * residuals**2)
