"""A network's error in many coordinates, and the numbers that its problem asks for, with their bars."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array, rms
from bumpcli.geometry.places import Inside
from bumpcli.networks.many.paths import Paths
from bumpcli.networks.many.places import Body
from bumpcli.networks.models.solutions import Piece
from bumpcli.plans.bars import Bar, chained, with_bars
from bumpcli.plans.progress import Report
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.problem import Problem, Quantity
from bumpcli.system.budget import on_time

STARTS, EACH = 256, 4  # for the norm: points, and paths from each
PATHS = 400  # for one number
NORM_POINTS = 4_096
SCRAMBLES, SOBOL = 8, 2**13  # for a mean: sequences, and points in each
DEVIATIONS = 3.5  # of a mean of samples, in a bar
BIAS = 0.5  # of the paths' mean: what their finite steps and the linearisation may miss
LEAST_SPREAD = 1e-3  # of the norm: a field that is nearly constant need not be resolved to its ripples


class Reader:
    """Without `paths`, no number has a bar."""

    def __init__(self, problem: Problem, piece: Piece, paths: Paths | None, rng: np.random.Generator) -> None:
        self.problem, self.piece, self.paths, self.rng, self.body = problem, piece, paths, rng, Body(problem)

    def _at(self, expression: Expr, x: Array, normal: Array, more: Mapping[Symbol, Any]) -> Values:
        on_time()
        slots = self.problem.symbols.slots_in(expression)
        jets = zip(
            map(self.problem.symbols.jet, slots), self.piece.jet(x, slots) if slots else (), strict=True
        )
        return Values(self.problem.known(x, normal) | dict(jets) | dict(more))

    def _error(self, expression: Expr, x: Array, normal: Array, more: Mapping[Symbol, Any]) -> float:
        """Of its mean over these points. The paths tell nothing of the error in a derivative."""
        if not (slots := self.problem.symbols.slots_in(expression)):
            return 0.0
        if self.paths is None or any(axes for _, axes in slots):
            return math.nan
        errors = self._at(expression, x, normal, more)[
            expression.diff(self.problem.symbols.jet(slots[0]))
        ] * self.paths.errors(x)
        return float((1 + BIAS) * abs(errors.mean()) + DEVIATIONS * errors.std() / math.sqrt(len(errors)))

    def _mean(self, integrand: Expr, place: Inside, whole: bool) -> Bar:
        """By scrambled Sobol points. With `whole`, it is the integral."""
        from scipy.stats import qmc

        means, factor = [], self.body.measure(place)
        for _ in range(SCRAMBLES):
            x, normal = self.body.points(
                place, qmc.Sobol(self.problem.dim + 1, seed=self.rng).random(SOBOL).T
            )
            values = self._at(integrand, x, normal, {})[integrand] + np.zeros(x.shape[1])
            means.append(values.mean() * (size := factor * x.shape[1] / SOBOL if whole else 1))
        error = size * self._error(integrand, x[:, :PATHS], normal[:, :PATHS], {})
        sampling = DEVIATIONS * np.std(means, ddof=1) / math.sqrt(SCRAMBLES)
        return Bar(float(np.mean(means)), float(error + sampling), size * rms(values), np.zeros(0), None)

    def bars(self) -> dict[str, Bar]:
        found: dict[str, Bar] = {}
        for quantity in self.problem.quantities:
            expression, place = quantity.expression, quantity.place
            parts = {Quantity.symbol_of(name): own for name, own in found.items()}
            parts |= {
                s: self._mean(own.integrand, place, own.kind == "integral")
                for s, own in quantity.aggregates.items()
            }
            x, normal = (np.repeat(own[:, :1], PATHS, axis=1) for own in self.problem.pilot(place, 1))
            numbers = {symbol: own.value for symbol, own in parts.items()}
            values = self._at(expression, x[:, :1], normal[:, :1], numbers)
            error = self._error(expression, x, normal, numbers)
            slopes = {s: float(np.sum(values[expression.diff(s)])) for s in expression.free_symbols}
            scale = sum(
                abs(slopes.get(self.problem.symbols.jet((u, ())), 0)) * own
                for u, own in enumerate(self.piece.chart.scale)
            )
            own = Bar(float(np.sum(values[expression])), error, scale, np.zeros(0), None)
            found[quantity.name] = chained(own, ((slopes[s], parts[s]) for s in parts if s in slopes))
        return found


def report(problem: Problem, piece: Piece, tolerance: float, rng: np.random.Generator) -> Report:
    """Two paths from one point are independent, so their product's mean is the square of the error there.
    One deviation of that mean is added, lest noise make it small."""
    paths, body = Paths(problem, piece, rng), Body(problem)
    starts = body.drawn(problem.interior, STARTS, rng)[0]
    errors = paths.errors(np.tile(starts, EACH)).reshape(EACH, -1)
    products = errors.mean(axis=0) ** 2 - errors.var(axis=0, ddof=1) / EACH
    error = math.sqrt(max(products.mean(), 0) + products.std() / math.sqrt(len(products)))
    values = piece.jet(body.drawn(problem.interior, NORM_POINTS, rng)[0], ((0, ()),))
    norm = rms(values) or float(piece.chart.scale[0])
    strict = error / max(min(float(np.ptp(values)), norm), LEAST_SPREAD * norm)
    found = Report(
        error / norm, strict, strict, 0.0, {"error_estimates": {problem.unknowns[0]: error / norm}}
    )
    bars = Reader(problem, piece, paths, rng).bars()
    found = with_bars(
        found, {name: bar for name, bar in bars.items() if not math.isnan(bar.error)}, tolerance
    )[0]
    for name in (name for name, bar in bars.items() if math.isnan(bar.error)):
        found.metrics.setdefault("quantities", {})[name] = bars[name].value
        found.metrics.setdefault("quantity_errors", {})[name] = math.nan
        found.notes.append(f"{name} has no error bar: random paths do not tell the error in a derivative.")
    return found
