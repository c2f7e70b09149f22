"""Eigenpairs on one tree, by subspace iteration with the shifted inverse.

The largest eigenvalues of T = (A − σB)⁻¹B, which are 1/(λ − σ), belong to the λ nearest the shift σ.
A whole block of vectors is iterated, so a repeated eigenvalue is found as often as it occurs.
A complex unknown is two real ones, side by side; the iteration joins them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.patches.forms import Form, Indicators, Solved, State, Weights
from bumpcli.patches.measure import Measure
from bumpcli.patches.slices import Slice, block_size
from bumpcli.patches.solution import Patches
from bumpcli.patches.tree import Tree
from bumpcli.problems.eigenvalues import distances
from bumpcli.problems.problem import Problem

MOST_SWEEPS = 40
FRESH = 2  # vectors that start at random each time, so that no mode stays missed
CLUSTER = 1e-5  # eigenvalues this close, beside their distance from the shift, count as one repeated
INFINITE = 1e9  # and those so much further from it than the nearest are none: B has no more
KRYLOV = 24  # steps of Arnoldi's method: an eigenvalue that is 7% nearer than the rest gains five digits
CERTAIN = 0.02  # of its depth: a Ritz value with a larger residual may stand for no eigenvalue


@dataclass(frozen=True)
class Spectrum(Solved):
    """A block of eigenpairs, the wanted ones first. As a solution, it is as good as the worst of those."""

    shifted: Solved  # at the last slice's shift
    vectors: Array  # (count, leaves, unknowns, functions), each of mean square 1
    wanted: int
    imaginary: float  # in a real problem, their largest imaginary part, beside their distance from the shift
    shifts: Array  # (wanted,): the one with which each was found
    spans: Array  # (wanted,): from that shift to the first eigenvalue beyond those that it served
    worst_misfits: Array
    found: Indicators  # taken at once, since the next slice's factors take the place of these

    @staticmethod
    def of(shifted: Solved, vectors: Array, values: Array, left: float, *more: Any) -> Spectrum:
        state = State(replace(shifted.state.patches, coefficients=np.hstack(list(vectors))), values)
        solved = state, True, left, shifted.layout, shifted.weights, shifted.sizes
        return Spectrum(*solved, shifted, vectors, *more)

    @property
    def values(self) -> Array:
        return self.state.constants

    @property
    def misfits(self) -> Array:
        return self.worst_misfits

    def indicators(self) -> Indicators:
        return self.found

    def under(self, upper: Spectrum) -> Spectrum:
        """Its wanted pairs, followed by the block of a higher slice."""
        return Spectrum.of(
            upper.shifted,
            np.concatenate([self.vectors[: self.wanted], upper.vectors]),
            np.r_[self.values[: self.wanted], upper.values],
            max(self.left, upper.left),
            self.wanted + upper.wanted,
            max(self.imaginary, upper.imaginary),
            np.r_[self.shifts, upper.shifts],
            np.r_[self.spans, upper.spans],
            np.maximum(self.misfits, upper.misfits),
            _worst([self.found, upper.found]),
        )

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        return self.shifted.oscillating(self.values[: self.wanted].max().item())


def _worst(found: Sequence[Indicators]) -> Indicators:
    return Indicators(*(np.max(part, axis=0) for part in zip(*found, strict=True)))


def _joined(problem: Problem, vectors: Array) -> Array:
    """Of shape (..., unknowns, functions)."""
    return vectors[..., ::2, :] + 1j * vectors[..., 1::2, :] if problem.symbols.is_complex else vectors


def mixed(problem: Problem, factors: Array, vectors: Array) -> Array:
    """Sums of the vectors, by the rows of `factors`."""
    found = np.tensordot(factors, _joined(problem, vectors), 1)
    if not problem.symbols.is_complex:
        return found
    return np.stack([found.real, found.imag], axis=-2).reshape(len(found), *vectors.shape[1:])


def flattened(measure: Measure, vectors: Array) -> Array:
    """Rows whose dot products are mean products over the region."""
    roots = np.sqrt(measure.volumes)[:, None, None]
    return np.array(
        [_joined(measure.problem, measure.orthonormal(vector) * roots).ravel() for vector in vectors]
    )


def _orthonormal(measure: Measure, vectors: Array) -> Array:
    triangle = np.linalg.qr(flattened(measure, vectors).T, mode="r")
    return mixed(measure.problem, np.linalg.pinv(triangle, rcond=1e-15).T, vectors)


def factored(form: Form, tree: Tree, weights: Weights) -> Solved:
    """The factors of A − σB, with σ the eigenvalue of `weights`."""
    unknowns = form.equations.count
    zero = Patches(tree, form.basis, np.zeros((len(tree), unknowns, len(form.basis))))
    return form.solve(State(zero, np.zeros(0)), weights, 1, np.ones(unknowns), most_steps=0)


def _random(solved: Solved, count: int, rng: np.random.Generator) -> Array:
    patches = solved.state.patches
    return rng.normal(size=(count, *patches.coefficients.shape)) / (1 + patches.basis.degrees)


def outliers(solved: Solved, top: float, rng: np.random.Generator) -> list[complex]:
    """The eigenvalues nearer the shift than `top` that Arnoldi's method finds, with these factors.
    Of a real problem's, only the real parts."""
    measure, shift = solved.layout, solved.weights.eigenvalue
    guess = shift + abs(top - shift)
    vectors = _orthonormal(measure, solved.image(_random(solved, 1, rng)[0], guess)[None])
    rows, images = flattened(measure, vectors), list[Array]()
    for _ in range(KRYLOV):
        images.append(solved.image(vectors[-1], guess))
        new = images[-1][None]
        for _ in range(2):  # Gram and Schmidt's method needs a second pass
            new = new - mixed(measure.problem, flattened(measure, new) @ rows.conj().T, vectors)
        row = flattened(measure, new)
        if not INFINITE * (length := np.linalg.norm(row)) > np.linalg.norm(
            flattened(measure, images[0][None])
        ):
            break
        vectors, rows = np.concatenate([vectors, new / length]), np.vstack([rows, row / length])
    rows, image_rows = rows[: len(images)], flattened(measure, np.array(images))
    ritz, mixes = np.linalg.eig(rows.conj() @ image_rows.T)
    residuals = np.linalg.norm(mixes.T @ image_rows - ritz[:, None] * (mixes.T @ rows), axis=1)
    values = shift + (1 / ritz if measure.problem.symbols.is_complex else (1 / ritz).real)
    nearer = np.abs(ritz) * abs(top - shift) > 1
    return values[nearer & (residuals / np.abs(ritz) ** 2 < CERTAIN * np.abs(top - values))].tolist()


def spectrum(
    form: Form, start: State, weights: Weights, slices: Sequence[Slice], goal: float, rng: np.random.Generator
) -> Spectrum:
    """The eigenpairs that the problem asks for, from the lowest slice up. `start` has the first block."""
    eigenvalue, found = form.equations.problem.eigenvalue, None
    assert eigenvalue is not None
    ceilings = [*(own.floor for own in slices[1:]), math.inf]
    for (floor, shift), ceiling in zip(slices, ceilings, strict=True):
        solved = factored(form, start.patches.tree, replace(weights, eigenvalue=shift))
        missing = eigenvalue.count - (found.wanted if found else 0)
        iteration = Subspace(solved, start, block_size(eigenvalue.count), (floor, ceiling), rng)
        if own := iteration.run(missing, goal):
            found = found.under(own) if found else own
        if found and found.wanted == eigenvalue.count:
            return found
    only = found.wanted if found else 0
    raise InputError(f"eigenvalue: this problem has only {only}, so the count cannot be {eigenvalue.count}.")


class Subspace:
    """The iteration in one slice, whose eigenvalues have their real parts between the `bounds`."""

    def __init__(
        self, solved: Solved, start: State, size: int, bounds: tuple[float, float], rng: np.random.Generator
    ) -> None:
        """It begins with those of the vectors in `start` that are nearest, and fills the block at random."""
        self.solved, self.bounds, self.shift = solved, bounds, solved.weights.eigenvalue
        self.problem = solved.layout.problem
        self.real = not self.problem.symbols.is_complex
        self.vectors = _random(solved, size, rng)
        leaves, *each = self.vectors.shape[1:]
        reaches = np.abs(start.constants - self.shift)
        kept = np.argsort(reaches, kind="stable")[: size - FRESH]
        self.vectors[: len(kept)] = start.patches.coefficients.reshape(leaves, -1, *each).swapaxes(0, 1)[kept]
        beyond = self.shift + 2 * (reaches[kept].max(initial=0) or abs(self.shift) or 1)
        self.values = np.r_[start.constants[kept], np.full(size - len(kept), beyond)]

    def _within(self, values: Array) -> Array:
        return (self.bounds[0] <= values.real) & (values.real < self.bounds[1])

    def _ranked(self, values: Array) -> Array:
        """The order in which they are wanted."""
        eigenvalue = self.problem.eigenvalue
        assert eigenvalue is not None
        away = np.abs(values - self.shift) if eigenvalue.near is None else distances(eigenvalue, values)
        return np.lexsort((away, ~self._within(values)))

    def _sweep(self) -> tuple[Array, Array]:
        """Gives the Ritz values of T, and their relative residuals."""
        measure, shift = self.solved.layout, self.shift
        vectors = _orthonormal(measure, self.vectors)
        guesses = self.values if self.real else shift + np.abs(self.values - shift)
        images = np.array([self.solved.image(*pair) for pair in zip(vectors, guesses, strict=True)])
        rows, image_rows = flattened(measure, vectors), flattened(measure, images)
        ritz, mixes = np.linalg.eig(rows.conj() @ image_rows.T)
        finite = np.flatnonzero(INFINITE * np.abs(ritz) > np.abs(ritz).max())
        order = finite[self._ranked(shift + 1 / ritz[finite])]
        ritz, mixes = ritz[order], mixes[:, order]
        self.values = shift + ((1 / ritz).real if self.real else 1 / ritz)
        if self.real:
            mixes = np.where(ritz.imag < 0, mixes.imag, mixes.real)
        mixes /= np.linalg.norm(mixes, axis=0)
        outside = mixes.T @ (image_rows - (image_rows @ rows.conj().T) @ rows)
        self.vectors = mixed(self.problem, mixes.T, images) / np.abs(ritz)[:, None, None, None]
        return ritz, np.linalg.norm(outside, axis=1) / np.abs(ritz)

    def run(self, most: int, goal: float) -> Spectrum | None:
        """Up to `most` eigenpairs. None if the slice is empty."""
        for sweep in range(MOST_SWEEPS):
            ritz, residuals = self._sweep()
            wanted = min(most, int(np.count_nonzero(self._within(self.values))))
            left = float(residuals[: max(wanted, 1)].max(initial=0))
            if left < goal and sweep:
                break
        if not wanted:
            return None
        kept = self.values.real >= self.bounds[0]  # the others belong to lower slices
        ritz, values, vectors = ritz[kept], self.values[kept], self.vectors[kept]
        gaps = np.abs(np.diff(ritz.real if self.real else ritz)) > CLUSTER * np.abs(ritz[1:])
        for cluster in np.split(np.arange(len(ritz)), 1 + np.flatnonzero(gaps)):
            vectors[cluster] = _orthonormal(self.solved.layout, vectors[cluster])
        modes = [self.solved.mode(*pair) for pair in zip(vectors[:wanted], values, strict=False)]
        return Spectrum.of(
            self.solved,
            vectors,
            values,
            left,
            wanted,
            self.real * float(np.max(np.abs(ritz.imag / ritz)[:wanted])),
            np.full(wanted, self.shift),
            np.full(wanted, np.abs(values[: wanted + 1] - self.shift).max()),
            np.max([mode.misfits for mode in modes], axis=0),
            _worst([mode.indicators() for mode in modes]),
        )
