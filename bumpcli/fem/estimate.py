"""The error of the finest of three solutions on one mesh, from the differences between them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import reading, simplices
from bumpcli.fem.quantities import Reader
from bumpcli.fem.solution import ElementModes, Elements, Spots
from bumpcli.fem.system import Writer
from bumpcli.plans.bars import with_bars
from bumpcli.plans.progress import Report
from bumpcli.problems.problem import Problem
from bumpcli.system.budget import on_time

MARGIN = 1.5  # on Babuška and Suri's rate, for corners that are sharper than a crack
LEAST_SPREAD = 1e-3  # of the norm: a field that is nearly constant need not be resolved to its ripples
NOTHING = 1e-9  # of the largest unknown: one that is smaller, and no larger than its error, is zero
NEAR_ZERO = 1e-3  # of the highest eigenvalue: a lower one's error is measured against this
SPANS = 6  # of time, in which the norms are taken
POINTS = 3  # along each axis of an element, for the norms


def amplification(degree: int) -> float:
    """At a crack, the error in the energy falls as p⁻² (Babuška and Suri, 1987). If it falls no faster, this
    many times the last difference is still to come."""
    return MARGIN / ((degree / (degree - 1)) ** 2 - 1)


class Gaps(NamedTuple):
    """Squares, as means over the time."""

    values: Array  # (differences, unknowns, elements)
    slopes: Array  # the same, of the gradients
    square: Array  # (unknowns,), of the finest solution
    variance: Array
    volumes: Array  # of the elements

    def energies(self, problem: Problem) -> Array:
        """(differences, elements), with each unknown relative to its size."""
        weights = np.where(
            np.isin(np.arange(len(self.square)), problem.multipliers), 0, 1 / self.sizes(problem) ** 2
        )
        return np.einsum("dum,u->dm", self.slopes, weights)

    def sizes(self, problem: Problem) -> Array:
        """Each unknown's variation, or its vector's."""
        found = np.maximum(self.variance, LEAST_SPREAD**2 * self.square)
        for own in problem.vectors:
            found[own] = found[own].sum()
        zero = (found < NOTHING**2 * found.max()) | (found == 0)
        return np.sqrt(np.where(zero, found.max() or 1, found))


def gaps(writer: Writer, ladder: list[Elements]) -> Gaps:
    problem, finest = writer.problem, ladder[-1]
    elements, (local, weight) = (
        np.arange(len(finest.grid.cells)),
        simplices.gauss(finest.grid.dim, max(POINTS, finest.grid.degree - 1)),
    )
    spots = [Spots(own.grid, elements, local[:, None]) for own in ladder]
    density = reading.known_at(writer.survey, spots[-1], 0.0, {})[problem.chart.measure(problem.space)]
    volumes, found = spots[-1].measure * weight * density, [0.0] * 4
    instants = list(reading.instants(problem, finest, problem.interior, SPANS))
    for t, span in instants:
        on_time()
        share = volumes / volumes.sum() * span / sum(own for _, own in instants)
        nodal = [own.nodal(elements, t)[: own.count] for own in ladder]
        values = np.array([at.combined(own) for at, own in zip(spots, nodal, strict=True)])
        slopes = np.array([at.gradients(own) for at, own in zip(spots, nodal, strict=True)])
        terms = (
            np.diff(values, axis=0) ** 2,
            (np.diff(slopes, axis=0) ** 2).sum(axis=2),
            values[-1] ** 2,
            values[-1],
        )
        found = [total + (term * share).sum(axis=-1) for total, term in zip(found, terms, strict=True)]
    square, mean = (np.sum(own, axis=1) for own in found[2:])
    return Gaps(np.asarray(found[0]), np.asarray(found[1]), square, square - mean**2, volumes.sum(axis=1))


def _contraction(energies: Array) -> float:
    return min(1.0, float(energies[1].sum() / (energies[0].sum() or 1)))


def report(writer: Writer, ladder: list[Elements], tolerance: float) -> tuple[Report, Array, Array]:
    """Also gives each element's share of what is to be mended, and its errors (unknowns, elements)."""
    if isinstance(ladder[-1], ElementModes):
        return _modes_report(writer, ladder)
    problem, found = writer.problem, gaps(writer, ladder)
    energies, sizes, errors = (
        found.energies(problem),
        found.sizes(problem),
        np.sqrt(found.values[1].sum(axis=1)),
    )
    norms = np.where(np.sqrt(found.square) < NOTHING * sizes, sizes, np.sqrt(found.square))
    each, whole = errors / norms, errors / norms
    for own in problem.vectors:
        whole[own] = np.linalg.norm(errors[own]) / np.linalg.norm(norms[own])
    strict = float(np.max(errors / sizes))
    metrics = {"error_estimates": dict(zip(problem.unknowns, each.tolist(), strict=True))}
    shares = energies[1] / (energies[1].sum() or 1)
    reader = Reader(
        writer, ladder, _contraction(energies), amplification(ladder[-1].grid.degree), sizes, shares
    )
    checked, wanting = with_bars(
        Report(float(whole.max()), strict, strict, 0.0, metrics), reader.bars(), tolerance
    )
    local = np.sqrt(found.values[1] * found.volumes.sum() / found.volumes)
    return checked, np.max([strict * shares, *wanting], axis=0), local


def _modes_report(writer: Writer, ladder: list) -> tuple[Report, Array, Array]:
    """Each mode is compared with its nearest combination of the rougher ones, since a cluster's may mix."""
    problem, wanted = writer.problem, writer.problem.eigenvalue
    assert wanted is not None
    finest, values = (
        ladder[-1],
        np.array([_matched(own.eigenvalues, ladder[-1].eigenvalues[: wanted.count]) for own in ladder]),
    )
    at_corners = [own.modes[..., own.grid.corners].reshape(len(own.modes), -1) for own in ladder]
    energies = np.zeros((2, len(finest.grid.cells)))
    for k in range(wanted.count):
        nearest = [
            np.tensordot(np.linalg.lstsq(rows.T, at_corners[-1][k])[0], own.modes, 1)
            for own, rows in zip(ladder, at_corners, strict=True)
        ]
        found = gaps(
            writer, [replace(own, values=mode[None]) for own, mode in zip(ladder, nearest, strict=True)]
        )
        energies += (
            (own := found.energies(problem))
            / (own[1].sum() or 1)
            * abs(values[2, k] - values[1, k])
            / abs(values[2]).max()
        )
    last = np.abs(values[2] - values[1])
    floor = NEAR_ZERO * np.abs(finest.eigenvalues).max()
    bars = amplification(finest.grid.degree) * last + 1e-9 * floor
    named = np.array(wanted.named(values[2]))
    ends = np.abs([wanted.named(values[2] + side * bars) - named for side in (-1, 1)]).max(axis=0)
    error = float(np.max(bars / np.maximum(np.abs(values[2]), floor))) / (1 + wanted.squared)
    order = np.argsort(named)
    metrics = {"eigenvalues": named[order].tolist(), "eigenvalue_errors": ends[order].tolist()}
    return Report(error, error, error, 0.0, metrics), energies[1], np.zeros(0)


def _matched(values: Array, wanted: Array) -> Array:
    """The run of them, in order, that is nearest to those wanted."""
    ranks, rising = np.argsort(np.argsort(wanted)), np.sort(values)
    runs = np.lib.stride_tricks.sliding_window_view(rising, len(wanted))
    return runs[np.abs(runs - np.sort(wanted)).sum(axis=1).argmin()][ranks]
