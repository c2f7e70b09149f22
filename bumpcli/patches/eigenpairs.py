"""Eigenpairs on one tree, by subspace iteration with the shifted inverse.

The largest eigenvalues of T = (A − σB)⁻¹B, which are 1/(λ − σ), belong to the λ nearest the shift σ.
A whole block of vectors is iterated, so a repeated eigenvalue is found as often as it occurs.
A complex unknown is two real ones, side by side; the iteration joins them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.patches.forms import Form, Indicators, Solved, State, Weights
from bumpcli.patches.measure import Measure
from bumpcli.problems.problem import Problem

MOST_SWEEPS = 40
FRESH = 2  # vectors that start at random each time, so that no mode stays missed
CLUSTER = 1e-5  # eigenvalues this close, beside their distance from the shift, count as one repeated
INFINITE = 1e9  # and those so much further from it than the nearest are none: B has no more


@dataclass(frozen=True)
class Spectrum:
    """A block of eigenpairs, nearest the shift first.
    As a solution, it is as good as its worst wanted mode."""

    shifted: Solved
    vectors: Array  # (count, leaves, unknowns, functions), each of mean square 1
    values: Array
    wanted: int
    left: float  # how far the wanted ones are from converged
    imaginary: float  # in a real problem, their largest imaginary part, beside their distance from the shift
    converged: bool = True

    @cached_property
    def state(self) -> State:
        return State(
            replace(self.shifted.state.patches, coefficients=np.hstack(list(self.vectors))), self.values
        )

    @property
    def layout(self) -> Measure:
        return self.shifted.layout

    @property
    def weights(self) -> Weights:
        return self.shifted.weights

    @property
    def sizes(self) -> Array:
        return self.shifted.sizes

    @cached_property
    def modes(self) -> list[Solved]:
        return [self.mode(*pair) for pair in zip(self.vectors[: self.wanted], self.values, strict=False)]

    @cached_property
    def misfits(self) -> Array:
        return np.max([mode.misfits for mode in self.modes], axis=0)

    def indicators(self) -> Indicators:
        return Indicators(
            *(np.max(part, axis=0) for part in zip(*(m.indicators() for m in self.modes), strict=True))
        )

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        return self.shifted.oscillating(self.values[: self.wanted].max().item())

    def image(self, vector: Array, guess: float) -> Array:
        return self.shifted.image(vector, guess)

    def mode(self, vector: Array, value: float) -> Solved:
        return self.shifted.mode(vector, value)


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


def spectrum(
    form: Form, start: State, weights: Weights, wanted: int, count: int, goal: float, rng: np.random.Generator
) -> Spectrum:
    """From the block in `start`, filled up to `count` with random vectors."""
    patches, shift, unknowns = start.patches, weights.eigenvalue, form.equations.count
    shape = len(patches.tree), unknowns, len(patches.basis)
    solved = form.solve(
        State(replace(patches, coefficients=np.zeros(shape)), np.zeros(0)),
        weights,
        1,
        np.ones(unknowns),
        most_steps=0,
    )
    kept, measure = min(len(start.constants), count - FRESH), solved.layout
    vectors = rng.normal(size=(count, *shape)) / (1 + patches.basis.degrees)
    vectors[:kept] = patches.coefficients.reshape(shape[0], -1, *shape[1:]).swapaxes(0, 1)[:kept]
    guesses = np.r_[
        start.constants[:kept],
        np.full(
            count - kept, shift + 2 * (np.abs(start.constants - shift).max(initial=0) or abs(shift) or 1)
        ),
    ]
    for sweep in range(MOST_SWEEPS):
        vectors = _orthonormal(measure, vectors)
        images = np.array(
            [
                solved.image(v, shift + abs(g - shift) if np.iscomplexobj(guesses) else g)
                for v, g in zip(vectors, guesses, strict=True)
            ]
        )
        rows, image_rows = flattened(measure, vectors), flattened(measure, images)
        ritz, mixes = np.linalg.eig(rows.conj() @ image_rows.T)
        order = np.argsort(-np.abs(ritz), kind="stable")[
            : np.count_nonzero(INFINITE * np.abs(ritz) > np.abs(ritz).max())
        ]
        if len(order) < wanted:
            raise InputError(
                f"eigenvalue: this problem has only {len(order)}, so the count cannot be {wanted}."
            )
        ritz, mixes = ritz[order], mixes[:, order]
        if real := not measure.problem.symbols.is_complex:
            mixes = np.where(ritz.imag < 0, mixes.imag, mixes.real)
        mixes /= np.linalg.norm(mixes, axis=0)
        guesses = shift + 1 / (np.where(ritz.real == 0, np.abs(ritz), ritz.real) if real else ritz)
        outside = mixes.T @ (image_rows - (image_rows @ rows.conj().T) @ rows)
        left = float(np.max(np.linalg.norm(outside, axis=1)[:wanted] / np.abs(ritz[:wanted])))
        vectors = mixed(measure.problem, mixes.T, images) / np.abs(ritz)[:, None, None, None]
        if left < goal and sweep:
            break
    gaps = np.abs(np.diff(ritz.real if real else ritz)) > CLUSTER * np.abs(ritz[1:])
    for cluster in np.split(np.arange(len(ritz)), 1 + np.flatnonzero(gaps)):
        vectors[cluster] = _orthonormal(measure, vectors[cluster])
    return Spectrum(
        solved, vectors, guesses, wanted, left, real * float(np.max(np.abs(ritz.imag / ritz)[:wanted]))
    )
