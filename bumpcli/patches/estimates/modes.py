"""The error of each eigenvalue and each mode, by a second solve with a richer basis."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import quadrature
from bumpcli.patches.eigenpairs import Spectrum, flattened, mixed
from bumpcli.patches.equations import Equations
from bumpcli.patches.estimates.enrichment import amplification
from bumpcli.patches.estimates.quantities import ROUNDING
from bumpcli.patches.forms import State
from bumpcli.patches.solution import Patches
from bumpcli.plans.bars import SAFETY
from bumpcli.plans.progress import Report
from bumpcli.problems.problem import Eigenvalue

SAME_MODE = 1e-2  # of the span: modes whose eigenvalues are nearer may mix
COMPLEX = (
    "some eigenvalues seem to be complex, and only their real parts are listed. "
    "Add complex: true to eigenvalue."
)


class Search(NamedTuple):
    """What has been done to miss none. The numbers are values of the symbol that is solved for."""

    missed: int | None  # by the count, if there is one
    shift: complex  # the last
    radius: float  # of the disc about it in which the iteration has found them all
    lowest_shift: float | None  # of a search from below

    def metrics(self) -> dict[str, Any]:
        if self.missed is not None:
            return {"counted": True, "missed": self.missed}
        disc = {"shift": self.shift.real, "shift_imag": self.shift.imag, "radius": self.radius}
        return {"counted": False, **disc, "lowest_shift": self.lowest_shift}

    def notes(self, wanted: Eigenvalue) -> list[str]:
        if self.missed is not None:
            return []
        where = "the half plane" if wanted.imaginary else "the real axis"
        below = "" if self.lowest_shift is None else f", and {where} below it to {self.lowest_shift:.3g}"
        return [
            "the eigenvalues could not be counted, which takes a real and symmetric problem. "
            f"The search for {wanted.symbol} covered the disc of radius {self.radius:.4g} "
            f"about {self.shift:.4g}{below}. To look elsewhere, give near."
        ]

    def doubts(self) -> list[str]:
        if not self.missed:
            return []
        return [f"a count shows {self.missed} more eigenvalues in this range. To look for them, give near."]


def modes_report(state: State, ours: Spectrum, richer: Spectrum, tail: float, search: Search) -> Report:
    """`state` is the block that is reported, and `ours` the same, converged further."""
    layout, count, wanted = richer.layout, richer.wanted, richer.layout.problem.eigenvalue
    assert wanted is not None
    order = np.argsort(state.constants[:count])
    values, better = state.constants[order], np.sort(richer.values[:count])
    if wanted.imaginary:  # they have no order that a small change could not upset
        from scipy.optimize import linear_sum_assignment

        better = richer.values[linear_sum_assignment(np.abs(values[:, None] - richer.values))[1]]
    theirs_in_order = np.argsort(richer.values[:count])
    spans, shifts = richer.spans[theirs_in_order], richer.shifts[theirs_in_order]
    vectors = np.array(
        np.split(state.patches.within(layout.basis).coefficients, len(state.constants), axis=1)
    )
    theirs, gaps = flattened(layout, richer.vectors), []
    for row, value, span in zip(flattened(layout, vectors[order]), values, spans, strict=True):
        distances = np.abs(richer.values - value)
        near = theirs[distances <= max(SAME_MODE * span, distances.min())].T
        gaps.append(np.linalg.norm(row - near @ np.linalg.lstsq(near, row)[0]))
    defect = quadrature.defect(layout.equations.cutters, layout.tree, layout.basis.degree)
    factor = amplification(ours, richer, np.max(np.abs(values - better) / spans), tail)
    bars = SAFETY * factor * np.abs(values - better) + (richer.left + defect + ROUNDING) * np.abs(
        values - shifts
    )
    error = float(
        max(np.max(bars / SAFETY / np.maximum(np.abs(values), SAME_MODE * spans)), factor * max(gaps))
    )
    named = np.array(wanted.named(values))
    ends = np.abs([wanted.named(values + side * bars) - named for side in (-1, 1)])
    notes = [f"a negative {wanted.name} stands for an imaginary one: its square is negative."]
    negative = wanted.squared and not wanted.imaginary and values[0] < -SAME_MODE * np.abs(values).max()
    metrics = {"eigenvalues": named.real.tolist(), "eigenvalue_errors": ends.max(axis=0).tolist()}
    metrics |= {"eigenvalues_imag": named.imag.tolist()} if wanted.imaginary else {}
    metrics["eigenvalue_search"] = search.metrics()
    doubts = [COMPLEX] if richer.imaginary > max(error, 1e-6) ** 0.5 else []
    return Report(
        error,
        error,
        error,
        0.0,
        metrics,
        [*(notes if negative else []), *search.notes(wanted)],
        [*doubts, *search.doubts()],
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
