"""How noisy the data are, and how far that noise moves the fitted constants and the solution.

All of it is linear about the solution found. The noise is taken to be independent from row to row, and of
one size for each unknown.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.patches.forms import Noise, State
from bumpcli.patches.stencils import Measured
from bumpcli.patches.strong.iterates import Iterate, Residual
from bumpcli.patches.strong.layout import Batch
from bumpcli.patches.strong.linearised import Linearised

PROBES = 24  # sets of random noise: they give a standard deviation to about 15%
FREEDOM = 0.02  # the relative error that is allowed in the count of degrees of freedom
PATTERN, PATTERN_SPREAD = 1.5, 6.0  # neighbouring residuals of N rows agree by chance up to 1.5 + 6/√N
PATTERN_ROWS = 50_000  # a sample of so many shows any pattern
UNDETERMINED = 0.5  # a constant's standard deviation, over its value
UNDETERMINED_FIELD = 0.2  # a field's, over its size


class Column(NamedTuple):
    """The measurements of one unknown."""

    unknown: int
    batches: list[Batch]
    rows: Array  # the places, among all rows, of those that they are condensed to
    weights: Array  # row per unit of the unknown
    x: Array  # of the table's own rows
    misfit: Array

    def of(self, coefficients: Array) -> Array:
        flat = (0,) * len(self.x)
        return np.concatenate(
            [b.stencil.jet(coefficients[b.leaves, self.unknown], flat)[0] for b in self.batches]
        )


def _columns(solved: Linearised) -> list[Column]:
    layout, problem, found = solved.layout, solved.layout.problem, []
    assert problem.data is not None
    for u, values in sorted(problem.data.fields.items()):
        pairs = zip(layout.batches, solved.system.row_weights, strict=True)
        own = [(batch, weights) for batch, weights in pairs if batch.group is layout.equations.measured[u]]
        rows = np.concatenate([b.rows.ravel() for b, _ in own])
        weights = np.concatenate([w.ravel() * cast(Measured, b.stencil).root for b, w in own])
        x = problem.data.x[:, given := np.isfinite(values)]
        misfit = solved.state.patches.jet(x, ((u, ()),), problem.zone(x))[0] - values[given]
        found.append(Column(u, [b for b, _ in own], rows, weights, x, misfit))
    return found


def _response(solved: Linearised, rows: Array) -> Iterate:
    return solved.system.step(solved.elimination, Residual(-rows, []))


def _noise(solved: Linearised, column: Column, rng: np.random.Generator) -> float:
    """The residuals are smaller than the noise by what the fit absorbs, which random signs measure."""
    absorbed, rows = [], np.zeros(len(solved.residual.rows))
    for signs in rng.choice([-1.0, 1.0], (PROBES, len(column.rows))):
        rows[column.rows] = signs * column.weights
        absorbed.append(signs @ column.of(_response(solved, rows).coefficients))
        free = max(len(column.misfit) - np.mean(absorbed), 1)
        variance = 2 * min(free, abs(np.mean(absorbed))) / len(absorbed)  # of that mean, at most
        if variance < (FREEDOM * free) ** 2:
            break
    return float(np.sqrt(column.misfit @ column.misfit / free))


def _patterned(solved: Linearised, column: Column) -> bool:
    """Noise differs between neighbouring points as much as between any; a wrong model's misfit does not."""
    from scipy.spatial import KDTree

    step = 1 + len(column.misfit) // PATTERN_ROWS
    misfit, x = column.misfit[::step], solved.layout.problem.domain.unit(column.x[:, ::step]).T
    if len(misfit) < 2:
        return False
    nearest = KDTree(x).query(x, 2)[1]
    others = np.where(nearest[:, 0] == np.arange(len(x)), nearest[:, 1], nearest[:, 0])
    local = np.mean((misfit - misfit[others]) ** 2) / 2
    return bool(np.mean(misfit**2) > (PATTERN + PATTERN_SPREAD / np.sqrt(len(misfit))) * local)


def _deviations(solved: Linearised, columns: list[Column], noises: list[float]) -> Array:
    """Each constant's slope in every measurement comes from one solve of the normal equations."""
    system, found = solved.system, []
    for unit in np.diag(system.units):
        shape = len(solved.layout.tree), solved.layout.columns
        change = system.unscaled(*solved.elimination.solve_normal(np.zeros(shape), unit)).coefficients
        slopes = (noise * c.weights**2 * c.of(change) for c, noise in zip(columns, noises, strict=True))
        found.append(np.sqrt(sum(slope @ slope for slope in slopes)))
    return np.array(found)


def _scatter(
    solved: Linearised, columns: list[Column], noises: list[float], rng: np.random.Generator
) -> list[Iterate]:
    """Changes that fresh noise makes. A prior for smoothness is shaken too, by the size of its own rows:
    where the data say nothing, that passes into the solution."""
    layout, changes = solved.layout, []
    prior = (
        layout.prior.ravel()[solved.system.prior.ravel() > 0]
        if solved.system.weights.smoothing
        else np.zeros(0, int)
    )
    for _ in range(PROBES):
        rows = np.zeros(len(solved.residual.rows))
        rows[prior] = rng.normal(0, np.abs(solved.residual.rows[prior]).max(initial=0) / 2, len(prior))
        for column, noise in zip(columns, noises, strict=True):
            rows[column.rows] = rng.normal(0, noise, len(column.rows)) * column.weights
        changes.append(_response(solved, rows))
    return changes


def noise_of(solved: Linearised, tolerance: float) -> Noise:
    """A misfit within the tolerance needs no explanation."""
    layout, rng, columns = solved.layout, stream(0, "noise"), _columns(solved)
    problem, noises = layout.problem, [_noise(solved, column, rng) for column in columns]
    norms = np.maximum(layout.norms(solved.state.patches.coefficients), solved.system.sizes)
    changes, deviations = _scatter(solved, columns, noises, rng), _deviations(solved, columns, noises)
    squares = np.mean(
        [(layout.orthonormal(change.coefficients) ** 2).sum(axis=2) for change in changes], axis=0
    )
    names = [problem.unknowns[column.unknown] for column in columns]
    metrics = {"noise": dict(zip(names, noises, strict=True))}
    metrics |= (
        {"fitted_std": dict(zip(map(str, problem.guesses), deviations.tolist(), strict=True))}
        if problem.guesses
        else {}
    )
    doubts = [
        f"the misfit in {name}, {noise:.2g}, forms a pattern, so it is not noise: the equations do not "
        "describe the data, or the fit has stopped at wrong constants. Try other first guesses."
        for name, noise, column in zip(names, noises, columns, strict=True)
        if noise > 10 * tolerance * norms[column.unknown] and _patterned(solved, column)
    ]
    for symbol, value, deviation in zip(problem.guesses, solved.state.constants, deviations, strict=True):
        if deviation > UNDETERMINED * max(abs(value), abs(problem.guesses[symbol])):
            doubts.append(f"the data do not determine {symbol}: it is {value:.2g} ± {deviation:.2g}.")
    local = np.sqrt(squares / layout.filled[:, None]) / norms
    for u in np.flatnonzero(local.max(axis=0) > UNDETERMINED_FIELD):
        box = layout.tree[int(local[:, u].argmax())]
        spans = ", ".join(
            f"{n} from {a:.3g} to {b:.3g}"
            for n, a, b in zip(problem.coordinates, box.lo, box.hi, strict=True)
        )
        doubts.append(
            f"the data do not determine {problem.unknowns[u]} everywhere; least of all for {spans}."
        )
    patches, constants = solved.state.patches, solved.state.constants
    shaken = [
        State(replace(patches, coefficients=patches.coefficients + a), constants + b) for a, b in changes
    ]
    return Noise(np.sqrt(layout.volumes @ squares) / norms, shaken, metrics, doubts)
