"""The error of the finest of three solutions on one mesh, from the differences between them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.convergence import STRONG, amplification, observed
from bumpcli.fem.exponents import least_exponent
from bumpcli.fem.grid import Spots
from bumpcli.fem.quantities import Reader
from bumpcli.fem.solution import ElementModes, Elements
from bumpcli.fem.system import Writer
from bumpcli.plans.bars import with_bars
from bumpcli.plans.progress import Report
from bumpcli.system.budget import on_time

LEAST_SPREAD = 1e-3  # of the norm: a field that is nearly constant need not be resolved to its ripples
NOTHING = 1e-9  # of the largest unknown: one that is smaller, and no larger than its error, is zero
NEAR_ZERO = 1e-3  # of the highest eigenvalue: a lower one's error is measured against this
ROUNDING = 1e-10  # of an eigenvalue
SPANS = 6  # of time, in which the norms are taken
POINTS = 3  # along each axis of an element, for the norms


class Gaps(NamedTuple):
    """Squares, as means over the time."""

    values: Array  # (differences, unknowns, elements)
    works: Array  # the same, of the gradients against the fluxes that they cause; last, of the finest itself
    square: Array  # (unknowns,), of the finest solution
    sizes: Array  # each unknown's range, or its vector's; not squared

    def energies(self, writer: Writer) -> Array:
        """(differences, elements). Each vector, or unknown by itself, counts by its own relative error."""
        errors, found = self.values[-1].sum(axis=1) / self.sizes**2, np.zeros(self.values.shape[::2])
        for own in writer.system.groups:
            works = np.abs(self.works[:-1, own].sum(axis=1))
            found += works / (works[-1].sum() or 1) * errors[own].sum()
        return found


class Comparison:
    """Of solutions on one mesh, at the same points of each element."""

    def __init__(self, writer: Writer, ladder: list[Elements]) -> None:
        problem, grid, balance = writer.problem, ladder[-1].grid, writer.balance
        self.problem, self.elements = problem, np.arange(len(grid.cells))
        local, weight = simplices.gauss(grid.dim, max(POINTS, grid.degree - 1))
        self.spots = [Spots(own.grid, self.elements, local[:, None]) for own in ladder]
        self.sound = np.all([own.sound for own in self.spots], axis=0)
        rest = {
            s: own
            for s, own in balance.at_rest(np.zeros((problem.dim, 1))).items()
            if s not in problem.symbols.coordinates
        }
        known = reading.known_at(writer.survey, self.spots[-1], writer.survey.start, rest)
        self.volumes = self.spots[-1].measure * weight * known[problem.chart.measure(problem.space)]
        self.tangent = {
            (k, i, u, j): np.nan_to_num(known[slope], nan=1.0)
            for k, law in enumerate(balance.laws)
            for i, flux in enumerate(law[1:])
            for u, own in enumerate(balance.operands)
            for j, symbol in enumerate(own[1:])
            if (slope := flux.diff(symbol)) != 0
        }

    def exponent(self, writer: Writer) -> float:
        """That of the strongest corner. A law's stiffness is taken along the first axis."""
        slopes = [own for (k, i, u, j), own in self.tangent.items() if k == u and i == j == 0]
        stiffnesses = [np.broadcast_to(np.abs(own), self.volumes.shape).mean(axis=1) for own in slopes]
        return least_exponent(writer, self.spots[-1].grid, stiffnesses)

    def folded(self, gaps: Gaps, writer: Writer) -> Array:
        """Each element's share of the energy that a fold counts twice. No degree cures that."""
        grid, found = self.spots[-1].grid, np.zeros(len(self.elements))
        some, (local, weight) = np.flatnonzero(~grid.sound), simplices.gauss(grid.dim, 2 * POINTS)
        stretch = Spots(grid, some, local[:, None]).stretch
        found[some] = 2 * ((-stretch).clip(0) @ weight) / (np.abs(stretch) @ weight)
        works = (np.abs(gaps.works[-1, own].sum(axis=0)) for own in writer.system.groups)
        return found * np.max([own / (own.sum() or 1) for own in works], axis=0)

    def gaps(self, ladder: list[Elements]) -> Gaps:
        finest, found = ladder[-1], [0.0] * 3
        instants = list(reading.instants(self.problem, finest, self.problem.interior, SPANS))
        for t, span in instants:
            on_time()
            share = self.volumes / self.volumes.sum() * span / sum(own for _, own in instants)
            pairs = [
                (at, own.nodal(self.elements, t)[: own.count])
                for at, own in zip(self.spots, ladder, strict=True)
            ]
            values = np.array([at.combined(nodal) for at, nodal in pairs])
            slopes = np.diff([at.gradients(nodal) for at, nodal in pairs], axis=0, append=0) * self.sound
            works = np.zeros(values.shape)
            for (k, i, u, j), stiffness in self.tangent.items():
                works[:, k] += stiffness * slopes[:, k, i] * slopes[:, u, j]
            terms = np.diff(values, axis=0) ** 2, works, values[-1] ** 2
            found = [total + (term * share).sum(axis=-1) for total, term in zip(found, terms, strict=True)]
        square = np.sum(found[2], axis=1)
        sizes = np.maximum(
            np.ptp(finest.values[:, : finest.count], axis=(0, 2)), LEAST_SPREAD * np.sqrt(square)
        )
        for own in self.problem.vectors:
            sizes[own] = sizes[own].max()
        sizes = np.where(sizes > NOTHING * sizes.max(), sizes, sizes.max() or 1)
        return Gaps(np.asarray(found[0]), np.asarray(found[1]), square, sizes)


def _contraction(energies: Array) -> float:
    return min(1.0, float(energies[1].sum() / (energies[0].sum() or 1)))


def report(
    writer: Writer, ladder: list[Elements], tolerance: float, stepping: float
) -> tuple[Report, Array, Array]:
    """Also gives each element's share of what is to be mended, and its errors (unknowns, elements).
    `stepping` is the error that each step in time was allowed."""
    if isinstance(ladder[0], ElementModes) and isinstance(ladder[1], ElementModes):
        return _modes_report(writer, ladder[0], ladder[1])
    problem, comparison = writer.problem, Comparison(writer, ladder)
    found = comparison.gaps(ladder)
    energies, sizes = found.energies(writer), found.sizes
    distances = np.sqrt(found.values.sum(axis=2)).T
    errors = np.array([observed(before, last, ladder[-1].grid.degree) for before, last in distances])
    slowest = amplification(ladder[-1].grid.degree, exponent := comparison.exponent(writer))
    if exponent <= STRONG:  # its pollution is most of the fields' error too
        errors = np.maximum(errors, slowest * distances[:, -1])
    folded = comparison.folded(found, writer)
    norms = np.where(np.sqrt(found.square) < NOTHING * sizes, sizes, np.sqrt(found.square))
    each, whole = errors / norms + folded.sum(), errors / norms + folded.sum()
    for own in problem.vectors:
        whole[own] = np.linalg.norm(errors[own]) / np.linalg.norm(norms[own]) + folded.sum()
    strict = float(max(np.max(errors / sizes), whole.max()))
    metrics = {"error_estimates": dict(zip(problem.unknowns, each.tolist(), strict=True))}
    shares = energies[1] / (energies[1].sum() or 1)
    reader = Reader(
        writer,
        ladder,
        _contraction(energies),
        slowest,
        sizes,
        shares,
        float(folded.sum()),
        errors,
        stepping,
    )
    checked, wanting = with_bars(
        Report(float(whole.max()), strict, strict, 0.0, metrics), reader.bars(), tolerance
    )
    local = np.sqrt(found.values[1] * comparison.volumes.sum() / comparison.volumes.sum(axis=1))
    return checked, np.max([strict * shares, folded, *wanting], axis=0), local


def _modes_report(writer: Writer, rough: ElementModes, fine: ElementModes) -> tuple[Report, Array, Array]:
    """Each mode is compared with its nearest combination of the rougher ones, since a cluster's may mix."""
    wanted, comparison = writer.problem.eigenvalue, Comparison(writer, [rough, fine])
    assert wanted is not None
    values, floor = fine.eigenvalues[: wanted.count], NEAR_ZERO * np.abs(fine.eigenvalues).max()
    sizes = np.maximum(np.abs(values), floor)
    slowest = amplification(fine.grid.degree, comparison.exponent(writer))
    bars = slowest * np.abs(values - _matched(rough.eigenvalues, values)) + ROUNDING * sizes
    theirs, ours = (own.modes[..., own.grid.corners].reshape(len(own.modes), -1) for own in (rough, fine))
    shares = np.zeros(len(fine.grid.cells))
    for k, factors in enumerate(np.linalg.lstsq(theirs.T, ours[: wanted.count].T)[0].T):
        found = comparison.gaps(
            [replace(rough, values=np.tensordot(factors, rough.modes, 1)[None]), fine.mode(k)]
        )
        (energies,) = found.energies(writer)
        bars[k] += comparison.folded(found, writer).sum() * abs(values[k])
        shares += energies / (energies.sum() or 1) * bars[k] / sizes[k]
    named = np.array(wanted.named(values))
    ends = np.abs([wanted.named(values + side * bars) - named for side in (-1, 1)]).max(axis=0)
    error = float(np.max(bars / sizes)) / (1 + wanted.squared)
    metrics = {"eigenvalues": named.tolist(), "eigenvalue_errors": ends.tolist()}
    return Report(error, error, error, 0.0, metrics), shares, np.zeros(0)


def _matched(values: Array, wanted: Array) -> Array:
    """The run of them, in order, that is nearest to those wanted."""
    runs = np.lib.stride_tricks.sliding_window_view(np.sort(values), len(wanted))
    return runs[np.abs(runs - wanted).sum(axis=1).argmin()]
