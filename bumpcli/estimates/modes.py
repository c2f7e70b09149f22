"""The error of each eigenvalue and each mode, by a second solve with a richer basis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.estimates.enrichment import amplification
from bumpcli.estimates.quantities import ROUNDING, SAFETY
from bumpcli.estimates.report import Report
from bumpcli.patches import quadrature
from bumpcli.patches.eigenpairs import Spectrum, flattened, mixed
from bumpcli.patches.equations import Equations
from bumpcli.patches.forms import State
from bumpcli.patches.solution import Patches

SAME_MODE = 1e-2  # of the span: modes whose eigenvalues are nearer may mix
COMPLEX = (
    "some eigenvalues seem to be complex, and only their real parts are listed. "
    "Add complex: true to eigenvalue."
)


def modes_report(state: State, ours: Spectrum, richer: Spectrum, tail: float) -> Report:
    """`state` is the block that is reported, and `ours` the same, converged further."""
    layout, count, wanted = richer.layout, richer.wanted, richer.layout.problem.eigenvalue
    assert wanted is not None
    order = np.argsort(state.constants[:count])
    values, better = state.constants[order], np.sort(richer.values[:count])
    if wanted.imaginary:  # they have no order that a small change could not upset
        from scipy.optimize import linear_sum_assignment

        better = richer.values[linear_sum_assignment(np.abs(values[:, None] - richer.values))[1]]
    span = np.abs(state.constants[: count + 1] - richer.weights.eigenvalue).max()
    vectors = np.array(
        np.split(state.patches.within(layout.basis).coefficients, len(state.constants), axis=1)
    )
    theirs, gaps = flattened(layout, richer.vectors), []
    for row, value in zip(flattened(layout, vectors[order]), values, strict=True):
        distances = np.abs(richer.values - value)
        near = theirs[distances <= max(SAME_MODE * span, distances.min())].T
        gaps.append(np.linalg.norm(row - near @ np.linalg.lstsq(near, row)[0]))
    defect = quadrature.defect(layout.equations.cutters, layout.tree, layout.basis.degree)
    factor = amplification(ours, richer, np.abs(values - better).max() / span, tail)
    bars = SAFETY * factor * np.abs(values - better) + (richer.left + defect + ROUNDING) * np.abs(
        values - richer.weights.eigenvalue
    )
    error = float(
        max(np.max(bars / SAFETY / np.maximum(np.abs(values), SAME_MODE * span)), factor * max(gaps))
    )
    named = np.array(wanted.named(values))
    ends = np.abs([wanted.named(values + side * bars) - named for side in (-1, 1)])
    notes = [f"a negative {wanted.name} stands for an imaginary one: its square is negative."]
    negative = wanted.squared and not wanted.imaginary and values[0] < -SAME_MODE * np.abs(values).max()
    metrics = {"eigenvalues": named.real.tolist(), "eigenvalue_errors": ends.max(axis=0).tolist()}
    metrics |= {"eigenvalues_imag": named.imag.tolist()} if wanted.imaginary else {}
    return Report(
        error,
        error,
        error,
        0.0,
        metrics,
        notes if negative else [],
        [COMPLEX] if richer.imaginary > max(error, 1e-6) ** 0.5 else [],
    )


def normalised(equations: Equations, mode: Patches) -> Patches:
    """With ∫|u|² = 1, and real and positive where it is largest."""
    problem, total, samples = equations.problem, 0.0, list[Array]()
    measure, count = problem.formula(problem.chart.measure(problem.space)), len(problem.symbols.named)
    for leaf, zone in enumerate(mode.tree.zone):
        x, weight = equations.cutters[zone].filling(mode.tree[leaf], mode.basis.degree + 1, exact=True)
        values = mode.jet_in(leaf, x, mode.value_slots[:count])
        total += np.sum(values**2 @ (weight * measure(problem.known(x), len(weight))[0]))
        samples.append(values[0] + 1j * values[1] if problem.symbols.is_complex else values[0])
    first = np.concatenate(samples)
    phase = np.sign(first[np.argmax(np.abs(first) > 0.99 * np.abs(first).max())]) or 1
    factor = np.array([[1 / phase / np.sqrt(total or 1)]])
    return replace(mode, coefficients=mixed(problem, factor, mode.coefficients[None])[0])
