"""Physics-informed operator learning (Wang, Wang and Perdikaris), in two stages.

All functions share their points, so the trunk is evaluated once for them all. First the trunk learns to
span the solutions of the linearised problem for the input field's strongest modes. Then it is held, and
the branch minimises the full residual over batches of training functions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sympy import Symbol

from bumpcli.arrays import Array
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods.deeponet.network import DeepONet, branch_strides
from bumpcli.networks.models.base import Model
from bumpcli.networks.models.charts import Chart, Probe
from bumpcli.networks.optimizers.objectives import OfWeights
from bumpcli.networks.optimizers.projection import Functional, Projected
from bumpcli.problems.expressions.symbols import Slots

MODES = 12  # of the input field; the rest carry almost none of its variance
RIDGE = 1e-6  # on the heights, so that the branch need not give huge ones


class Linearised:
    """r = heights @ matrix + source, about the level state. The source is affine in the readings."""

    def __init__(self, terms: list[Term], chart: Chart) -> None:
        def level(x: Array, slots: Slots) -> Array:
            return np.array([np.full(x.shape[1], 0.0 if axes else chart.offset[0]) for _, axes in slots])

        def at(readings: Array) -> list[Term]:
            problem = terms[0].problem.given(readings)
            return [replace(term, problem=problem).correction(level, np.zeros(0)) for term in terms]

        def source(terms: list[Term]) -> Array:
            return np.concatenate([term.affine[0] for term in terms if term.affine is not None])

        assert terms[0].problem.input is not None
        self.modes, self.chart = terms[0].problem.input.modes, replace(chart, offset=np.zeros(1))
        self.terms = at(0 * self.modes[0])
        self.mean = source(self.terms)
        self.sources = np.array([source(at(mode)) - self.mean for mode in self.modes])

    def objective(self, trunk: Model) -> LeastSquares:
        return LeastSquares(self.terms, self.chart, trunk, np.zeros(0))


def sensed(term: Term) -> dict[Symbol, Array]:
    """From readings to the input function, and to its derivatives, in a term: (sensors, points) each."""
    function, used = term.problem.input, term.relation.residual.free_symbols
    assert function is not None
    spline = function.spline(np.eye(len(function.sensors)))
    return {
        symbol: spline(term.x, axes) for symbol, axes in term.problem.symbols.given.items() if symbol in used
    }


def matrix(objective: LeastSquares) -> Array:
    return np.hstack([block for block, _ in objective.blocks(heights_only=True)])[
        : objective.model.feature_count
    ]


def trunk_objective(linear: Linearised, trunk: Model) -> Projected:
    """The least residual that any heights can reach, summed over the modes."""
    single, functionals = linear.objective(trunk), []
    for part, span in zip(single.parts, single.spans, strict=True):
        assert part.fixed is not None
        pairs = zip(part.probes, part.fixed[1], strict=True)
        functionals += [Functional(probe.inputs, probe.slots, c, span) for (probe, _), c in pairs]
    return Projected(trunk, functionals, -np.vstack([linear.mean, linear.sources[:MODES]]), RIDGE)


class BranchObjective(OfWeights):
    """The mean, over the functions in `batch`, of each one's loss."""

    def __init__(self, terms: list[Term], chart: Chart, net: DeepONet, readings: Array) -> None:
        super().__init__(net.branch)
        self.net, self.readings, self.batch = net, readings, np.arange(1)
        self.parts = [_BranchTerm(term, chart, net) for term in terms]
        self.strides = branch_strides(net.branch)

    def at(self, code: Array) -> tuple[float, Array]:
        """The summed loss if the branch gave this code, and its gradient in the code."""
        readings = self.readings[self.batch]
        losses, slopes = zip(*(part.evaluate(code, readings, self.batch) for part in self.parts), strict=True)
        return sum(losses), np.sum(slopes, axis=0)

    def gradient(self) -> tuple[float, Array]:
        readings = self.readings[self.batch]
        loss, slope = self.at(self.net.code(readings))
        gradient = self.net.branch.gradient(self.net.inputs(readings), self.net.slots, slope.T)
        return loss / len(readings), gradient / len(readings)


class _BranchTerm:
    def __init__(self, term: Term, chart: Chart, net: DeepONet) -> None:
        problem, relation, count = term.problem, term.relation, net.trunk.feature_count
        self.term, self.known, self.sensors = term, problem.known(term.x, term.normal), sensed(term)
        probes = [(Probe(chart, x, relation.slots), sign) for x, sign in term.sides]
        self.shift = np.sum([sign * probe.shift for probe, sign in probes], axis=0)
        self.bases = []
        for unit in np.eye(len(relation.slots)):
            c = np.outer(unit, np.ones(term.x.shape[1]))
            basis = sum(sign * net.trunk.basis(p.inputs, p.slots, p.pull(c)) for p, sign in probes)
            self.bases.append(net.mixer @ np.asarray(basis)[:count])

    def evaluate(self, code: Array, readings: Array, batch: Array) -> tuple[float, Array]:
        term, relation = self.term, self.term.relation
        jets = (code @ basis + shift for basis, shift in zip(self.bases, self.shift, strict=True))
        values = self.known | dict(zip(relation.variables, jets, strict=True))
        values |= {symbol: readings @ sensors for symbol, sensors in self.sensors.items()}
        residual, *slopes = relation.formula(values, len(code), len(term.weight))
        if np.ndim(term.target):
            residual -= np.asarray(term.target)[batch]
        pull = 2 * residual * term.weight**2
        gradient = sum((pull * slope) @ basis.T for slope, basis in zip(slopes, self.bases, strict=True))
        return float(np.einsum("fn,fn->", pull, residual)) / 2, np.asarray(gradient)
