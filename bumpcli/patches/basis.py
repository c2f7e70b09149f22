"""The functions that every patch shares, on the box [-1, 1]ⁿ.

Each is a product of one factor per axis. There are two families of factors: Legendre polynomials, and
combinations of a constant with frozen bells. A bump whose outer neuron stays far below ½ is, to rounding,
a product of such bells, so a patch of the second family is a BumpNet. Either way the factors are
orthonormal and graded like polynomials, and products are kept up to a total degree.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from bumpcli.arrays import Array
from bumpcli.bells import Bell
from bumpcli.numerics.polynomials import gauss, per_axis, polynomials, products, tensor_grid, total_degree

Orders = tuple[int, ...]  # of a derivative, per axis

BELL = Bell(sharpness=30.0, peak=-18.0)  # ψ ≤ exp(2 · peak) is below rounding beside 1, so ψ factorises
# The standard deviation of twelve bells. Wider ones match low polynomials better, until rounding in their
# cancellation outweighs that. Fewer bells cancel less, and so are wider.
WIDTH = 1.5
SPREAD = 2.5  # their centres span ± so many widths
SERIES_TAIL = 5  # Legendre terms past the degree: any further ones would hold only rounding


@dataclass(frozen=True)
class Bells:
    """What the factors are made of: factor k is heights[0, k] + Σⱼ heights[1 + j, k] · bell j, of peak 1."""

    centres: Array
    cell: float  # a bump's unit of length
    side: float  # in cells
    sharpness: float
    peak: float  # ψ at the centre
    heights: Array


@dataclass(frozen=True, eq=False)
class Basis:
    """`series` holds each factor's Legendre coefficients, as a column. It is saved with the solution."""

    dim: int
    series: Array
    bells: Bells | None = None

    @cached_property
    def key(self) -> bytes:
        return bytes([self.dim]) + self.series.tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and self.key == other.key

    @property
    def degree(self) -> int:
        return self.series.shape[1] - 1

    @cached_property
    def modes(self) -> Array:
        return total_degree(self.dim, self.degree)

    @cached_property
    def degrees(self) -> Array:
        """Each function's total degree."""
        return self.modes.sum(axis=0)

    def __len__(self) -> int:
        return self.modes.shape[1]

    @cached_property
    def places(self) -> Array:
        """Where each function stands in the whole tensor product."""
        return np.ravel_multi_index(tuple(self.modes), (self.degree + 1,) * self.dim)

    def tensor(self, coefficients: Array) -> Array:
        """(batch, functions) as the whole product (degrees ** dim, batch)."""
        whole = np.zeros(((self.degree + 1) ** self.dim, len(coefficients)))
        whole[self.places] = coefficients.T
        return whole

    def series_of(self, order: int) -> Array:
        """That of the factors' derivatives."""
        return _differentiated(self, order)

    def factors(self, x: Array, order: int = 0) -> Array:
        """Shape (points, degree + 1)."""
        return polynomials(x, len(self.series)) @ _differentiated(self, order)

    def at(self, tables: Array, coefficients: Array, orders: Orders) -> Array:
        """From (batch, functions) to a derivative (batch, points), given the Legendre polynomials of each
        coordinate (dim, points, series). It goes axis by axis, and needs no table of every function."""
        first, *others = (table @ self.series_of(k) for table, k in zip(tables, orders, strict=True))
        values = first @ self.tensor(coefficients).reshape(self.degree + 1, -1)
        for table in others:
            values = np.einsum("pk,pkr->pr", table, values.reshape(*table.shape, -1))
        return values.T

    def fit(self, values: Array) -> Array:
        """Coefficients (batch, functions) from values (batch, points) on the grid of `nodes`."""
        return per_axis([_interpolation(self)] * self.dim, values.T)[:, self.places]

    @cached_property
    def nodes(self) -> Array:
        return tensor_grid([gauss(self.degree + 1)[0]] * self.dim)

    def within(self, other: Basis) -> Array:
        """The matrix that takes coefficients here to those of a Legendre basis of a higher degree."""
        return _embedding(self, other)


@lru_cache(4)
def _embedding(basis: Basis, other: Basis) -> Array:
    series = np.zeros((max(other.degree + 1, len(basis.series)), basis.degree + 1))
    series[: len(basis.series)] = basis.series
    return products([series[degrees] for degrees in other.modes], basis.modes)


@lru_cache(256)
def _differentiated(basis: Basis, order: int) -> Array:
    norms = np.sqrt(2 * np.arange(len(basis.series)) + 1)[:, None]
    result, slopes = np.zeros_like(basis.series), legendre.legder(basis.series * norms, order)
    result[: len(slopes)] = slopes
    return result / norms


@lru_cache(32)
def _interpolation(basis: Basis) -> Array:
    return np.linalg.inv(basis.factors(gauss(basis.degree + 1)[0]))


@cache
def legendre_basis(dim: int, degree: int) -> Basis:
    return Basis(dim, np.eye(degree + 1))


@cache
def bell_basis(dim: int, degree: int) -> Basis:
    """A constant and about `degree` bells per axis, combined so that factor k is the nearest to polynomial k.

    The combinations cancel heavily. Held as Legendre series, they are smooth in spite of that rounding.
    """
    count = degree + degree % 2  # with the constant, an even count gives as many odd factors as needed
    width, (side, cells), p = WIDTH * (12 / count) ** 2, BELL.sizes(dim), BELL.sharpness
    centres, cell = SPREAD * width * np.linspace(-1, 1, count), cells * width
    x, weights = gauss(4 * (degree + SERIES_TAIL))
    y, r = p * (x[:, None] - centres) / cell, p * side / 2
    shapes = np.exp(-4 * p * np.tanh(r) * np.sinh(y) ** 2 / (np.cosh(r + y) * np.cosh(r - y)))
    raw = (polynomials(x, degree + SERIES_TAIL).T * weights) @ shapes
    span, triangle = np.linalg.qr(raw[1:])
    turn, signs = np.linalg.qr(span[:degree].T)
    turn *= np.sign(signs.diagonal())
    series, heights = np.zeros((len(raw), degree + 1)), np.zeros((count + 1, degree + 1))
    series[0, 0], series[1:, 1:] = 1, span @ turn
    heights[1:, 1:] = np.linalg.solve(triangle, turn)
    heights[0] = np.r_[1, -raw[0] @ heights[1:, 1:]]
    return Basis(dim, series, Bells(centres, cell, side, p, np.exp(2 * BELL.peak), heights))


def richer_degree(basis: Basis) -> int:
    """Two more degrees are the least that add functions of either symmetry. On a line, more cost nothing."""
    return basis.degree + (4 if basis.dim == 1 else 2)


def richer_basis(basis: Basis) -> Basis:
    return legendre_basis(basis.dim, richer_degree(basis))
