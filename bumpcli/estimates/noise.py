"""How noisy the data are, and how far that noise moves the fitted constants and the solution.

All of it is linear about the solution found. The noise is taken to be independent from row to row, and of
one size for each unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.estimates.findings import Findings
from bumpcli.patches.iterates import Iterate, Residual
from bumpcli.patches.layout import Batch
from bumpcli.patches.newton import Solved

PROBES = 24  # sets of random noise: they give a standard deviation to about 15%
PATTERN, PATTERN_SPREAD = 1.5, 6.0  # neighbouring residuals of N rows agree by chance up to 1.5 + 6/√N
UNDETERMINED = 0.5  # a constant's standard deviation, over its value
UNDETERMINED_FIELD = 0.2  # a field's, over its size


class Column(NamedTuple):
    """The measurements of one unknown."""

    unknown: int
    batches: list[Batch]
    rows: Array  # their places among all rows
    weights: Array  # row per unit of the unknown
    x: Array

    def of(self, coefficients: Array) -> Array:
        flat = (0,) * len(self.x)
        return np.concatenate(
            [b.stencil.jet(coefficients[b.leaves, self.unknown], flat)[0] for b in self.batches]
        )


def _columns(solved: Solved) -> list[Column]:
    layout, found = solved.layout, []
    for u, group in enumerate(layout.equations.measured):
        pairs = [
            (b, w) for b, w in zip(layout.batches, solved.system.row_weights, strict=True) if b.group is group
        ]
        if pairs:
            rows = np.concatenate([b.rows.ravel() for b, _ in pairs])
            weights = np.concatenate([w.ravel() * b.stencil.roots for b, w in pairs])  # type: ignore[attr-defined]
            x = np.hstack([layout.tree.at(b.leaves, b.stencil.local)[:, 0] for b, _ in pairs])
            found.append(Column(u, [b for b, _ in pairs], rows, weights, x))
    return found


def _response(solved: Solved, rows: Array) -> Iterate:
    return solved.system.step(solved.elimination, Residual(-rows, []))


def _noise(solved: Solved, column: Column, rng: np.random.Generator) -> float:
    """The residuals are smaller than the noise by what the fit absorbs, which random signs measure."""
    absorbed, rows = 0.0, np.zeros(len(solved.residual.rows))
    for signs in rng.choice([-1.0, 1.0], (PROBES, len(column.rows))):
        rows[column.rows] = signs * column.weights
        absorbed += signs @ column.of(_response(solved, rows).coefficients) / PROBES
    misfit = solved.residual.rows[column.rows] / column.weights
    return float(np.sqrt(misfit @ misfit / max(len(misfit) - absorbed, 1)))


def _patterned(solved: Solved, column: Column) -> bool:
    """Noise differs between neighbouring points as much as between any; a wrong model's misfit does not."""
    from scipy.spatial import KDTree

    misfit, x = (
        solved.residual.rows[column.rows] / column.weights,
        solved.layout.problem.domain.unit(column.x).T,
    )
    if len(misfit) < 2:
        return False
    nearest = KDTree(x).query(x, 2)[1]
    others = np.where(nearest[:, 0] == np.arange(len(x)), nearest[:, 1], nearest[:, 0])
    local = np.mean((misfit - misfit[others]) ** 2) / 2
    return bool(np.mean(misfit**2) > (PATTERN + PATTERN_SPREAD / np.sqrt(len(misfit))) * local)


def _deviations(solved: Solved, columns: list[Column], noises: list[float]) -> Array:
    """Each constant's slope in every measurement comes from one solve of the normal equations."""
    system, found = solved.system, []
    for unit in np.diag(system.units):
        shape = len(solved.layout.tree), solved.layout.columns
        change = system.unscaled(*solved.elimination.solve_normal(np.zeros(shape), unit)).coefficients
        slopes = (noise * c.weights**2 * c.of(change) for c, noise in zip(columns, noises, strict=True))
        found.append(np.sqrt(sum(slope @ slope for slope in slopes)))
    return np.array(found)


def _scatter(solved: Solved, columns: list[Column], noises: list[float], rng: np.random.Generator) -> Array:
    """Mean squares (leaves, unknowns) of the change that fresh noise makes. A prior for smoothness is shaken
    too, by the size of its own rows: where the data say nothing, that passes into the solution."""
    layout, squares = solved.layout, np.zeros(solved.system.scales.shape)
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
        squares += (layout.orthonormal(_response(solved, rows).coefficients) ** 2).sum(axis=2) / PROBES
    return squares


def noise_findings(solved: Solved, tolerance: float) -> Findings:
    """A misfit within the tolerance needs no explanation."""
    layout, rng, columns = solved.layout, stream(0, "noise"), _columns(solved)
    problem, noises = layout.problem, [_noise(solved, column, rng) for column in columns]
    norms = np.maximum(layout.norms(solved.state.patches.coefficients), solved.system.sizes)
    squares, deviations = _scatter(solved, columns, noises, rng), _deviations(solved, columns, noises)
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
    return Findings(float(np.max(np.sqrt(layout.volumes @ squares) / norms)), metrics, [], doubts)
