"""Points in a patch, and the test functions that turn a residual at those points into rows.

A row is the residual's coefficient on one orthonormal test function. Knowing that function's wavenumber,
the solver can divide the row by the operator's size there, which makes it about the error that it causes.
"""

from __future__ import annotations

import hashlib
from functools import cached_property, lru_cache

import numpy as np

from bumpcli.arrays import Array
from bumpcli.numerics.dense import orthonormalised, triangle
from bumpcli.numerics.polynomials import gauss, per_axis, polynomials, products, tensor_grid, total_degree
from bumpcli.patches.basis import Basis, Orders

Span = tuple[float, float]  # of one local coordinate; a point if its ends are equal
WHOLE: Span = (-1.0, 1.0)
LOWEST_WAVE = 2.0  # the wavenumber, in local coordinates, of what a constant residual causes
EMPHASIS = 2.0  # the power by which low modes weigh more; a higher one gains little, and costs digits
# Patches are joined up to this far below their degree. The work grows as the cube of the
# traces' number, and the modes that are left out show in the truncation anyway.
TRACE_DROP = 2
POINT_WAVE = 4.0  # the degree that stands in for a residual taken point by point
TEST_CONDITION = 30  # test functions are orthonormal to about its square times rounding
KEPT_NUMBERS = 1_000_000  # a table of functions at points is kept if it is no larger
BLOCK_NUMBERS = 4_000_000  # and a larger one is made in blocks of this size


def digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=16).digest()


def node_count(basis: Basis) -> int:
    """Per axis. Spare nodes show what the basis leaves out; in many dimensions they are too dear."""
    return basis.degree + {1: 5, 2: 3, 3: 2}.get(basis.dim, 1)


class Stencil:
    """The first `rows` of its modes are solved for. Any others only show what has been left out."""

    basis: Basis
    key: bytes
    local: Array  # (dim, points)
    waves: Array  # (dim, modes): each mode's degree along each axis
    rows: int

    def __init__(self) -> None:
        self._kept: dict[tuple[str, Orders], Array] = {}

    def jet(self, coefficients: Array, orders: Orders) -> Array:
        """From (batch, functions) to a derivative in local coordinates, (batch, points)."""
        return coefficients @ self.functions(orders).T

    def modes(self, values: Array) -> Array:
        """From (batch, points) to (batch, modes)."""
        raise NotImplementedError

    def _functions(self, orders: Orders, columns: slice) -> Array:
        raise NotImplementedError

    def functions(self, orders: Orders, columns: slice = slice(None)) -> Array:
        """Shape (points, functions)."""
        if self.local.shape[1] * len(self.basis) > KEPT_NUMBERS:
            return self._functions(orders, columns)
        if ("functions", orders) not in self._kept:
            self._kept["functions", orders] = self._functions(orders, slice(None))
        return self._kept["functions", orders][:, columns]

    def _matrix(self, orders: Orders) -> Array:
        return self._tested(self._functions(orders, slice(None)))

    def matrix(self, orders: Orders) -> Array:
        """The rows of one derivative, (rows, functions)."""
        if self.rows * len(self.basis) > KEPT_NUMBERS:
            return self._matrix(orders)
        if ("matrix", orders) not in self._kept:
            self._kept["matrix", orders] = self._matrix(orders)
        return self._kept["matrix", orders]

    def varying(self, terms: list[tuple[Orders, Array]]) -> Array:
        """The rows of a sum of derivatives, each with a coefficient per point."""
        step, blocks = max(1, BLOCK_NUMBERS // self.local.shape[1]), []
        for start in range(0, len(self.basis), step):
            columns = slice(start, start + step)
            values = terms[0][1][:, None] * self.functions(terms[0][0], columns)
            for orders, coefficient in terms[1:]:
                values += coefficient[:, None] * self.functions(orders, columns)
            blocks.append(self._tested(values))
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def _tested(self, values: Array) -> Array:
        """From (points, batch) to (rows, batch)."""
        raise NotImplementedError

    @cached_property
    def degrees_along(self) -> Array:
        """Each mode's total degree along the axes on which the points spread."""
        return (self.waves * (np.ptp(self.local, axis=1) > 0)[:, None]).sum(axis=0)

    @cached_property
    def traces(self) -> int:
        """How many of its rows serve to join two patches."""
        highest = self.basis.degree - TRACE_DROP
        return int(np.count_nonzero(self.degrees_along[: self.rows] <= max(highest, 2)))

    @cached_property
    def blame(self) -> Array:
        """For each mode that has no row, the share of each axis in its degree. Shape (modes, dim)."""
        waves = self.waves[:, self.rows :].T * (np.ptp(self.local, axis=1) > 0)
        return waves / np.maximum(waves.sum(axis=1, keepdims=True), 1)

    @cached_property
    def emphasis(self) -> Array:
        """A factor on each mode's weight. An error in a low mode is a net source, which is felt far away;
        one in a high mode stays local. So least squares is made to keep the low modes nearly exact."""
        return (
            np.maximum(1, (self.basis.degree + LOWEST_WAVE) / (self.degrees_along + LOWEST_WAVE)) ** EMPHASIS
        )

    def symbol(self, orders: Orders) -> Array:
        """The size of this derivative on each mode."""
        if ("symbol", orders) not in self._kept:
            self._kept["symbol", orders] = ((LOWEST_WAVE + self.waves.T) ** orders).prod(axis=1)
        return self._kept["symbol", orders]


def _waves(degrees: Array, free: list[int], dim: int) -> Array:
    """Across a wall, a mode is taken to vary as fast as it does along the wall."""
    waves = np.tile(degrees.sum(axis=0), (dim, 1)).astype(float)
    waves[free] = degrees
    return waves


class Grid(Stencil):
    """Gauss points on a box within the patch, tested with Legendre polynomials. It works axis by axis."""

    def __init__(self, basis: Basis, spans: tuple[Span, ...]) -> None:
        super().__init__()
        self.basis, self.key = basis, digest(basis.key, np.array(spans).tobytes())
        count, free = node_count(basis), [k for k, (lo, hi) in enumerate(spans) if lo < hi]
        nodes, weights = gauss(count)
        self.lines = [lo + (hi - lo) * (nodes + 1) / 2 if lo < hi else np.array([lo]) for lo, hi in spans]
        test = polynomials(nodes, count).T * weights
        self.tests = [test if lo < hi else np.ones((1, 1)) for lo, hi in spans]
        self.order, self.degrees, self.waves = _graded(basis.dim, count, tuple(free))
        self.rows = total_degree(len(free), basis.degree).shape[1]

    @cached_property
    def local(self) -> Array:  # type: ignore[override]
        return tensor_grid(self.lines)

    def _factors(self, orders: Orders) -> list[Array]:
        return [_factors(self.basis, x.tobytes(), order) for x, order in zip(self.lines, orders, strict=True)]

    def _functions(self, orders: Orders, columns: slice) -> Array:
        result = np.ones((1, 1))
        for table, degrees in zip(self._factors(orders), self.basis.modes[:, columns], strict=True):
            result = (result[:, None] * table[:, degrees]).reshape(-1, len(degrees))
        return result

    def jet(self, coefficients: Array, orders: Orders) -> Array:
        if self.basis.dim < 3:
            return super().jet(coefficients, orders)
        return per_axis(self._factors(orders), self.basis.tensor(coefficients))

    def modes(self, values: Array) -> Array:
        return per_axis(self.tests, values.T)[:, self.order]

    def _tested(self, values: Array) -> Array:
        tests = [test[: self.basis.degree + 1] for test in self.tests]
        return per_axis(tests, values)[:, self._row_places].T

    @cached_property
    def _row_places(self) -> Array:
        shape = [min(len(test), self.basis.degree + 1) for test in self.tests]
        return np.ravel_multi_index(tuple(self.degrees[:, : self.rows]), shape)

    def _matrix(self, orders: Orders) -> Array:
        pairs = zip(self.tests, self._factors(orders), self.degrees[:, : self.rows], strict=True)
        return products([(test @ table)[degrees] for test, table, degrees in pairs], self.basis.modes)


@lru_cache(4_096)
def _factors(basis: Basis, x: bytes, order: int) -> Array:
    return basis.factors(np.frombuffer(x), order)


@lru_cache(128)
def _graded(dim: int, count: int, free: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The modes of a grid, lowest total degree first: their places, degrees and wavenumbers."""
    degrees = np.indices([count if k in free else 1 for k in range(dim)]).reshape(dim, -1)
    order = np.argsort(degrees.sum(axis=0), kind="stable")
    return order, degrees[:, order], _waves(degrees[list(free)][:, order], list(free), dim)


class Scatter(Stencil):
    """Any points. With no `test`, each is a row of its own."""

    def __init__(self, basis: Basis, local: Array, weight: Array, test: Test | None = None) -> None:
        super().__init__()
        self.basis, self.local, self.roots, self.test = basis, local, np.sqrt(weight), test
        self.key = digest(basis.key, local.tobytes(), weight.tobytes(), bytes([test is None]))
        self.rows = len(weight) if test is None else test.functions.shape[1]
        self.waves = np.full((basis.dim, self.rows), POINT_WAVE) if test is None else test.waves
        if test is None:
            self.emphasis = np.ones(self.rows)

    def _functions(self, orders: Orders, columns: slice) -> Array:
        tables = [
            table @ self.basis.series_of(order)
            for table, order in zip(self._polynomials, orders, strict=True)
        ]
        return products(tables, self.basis.modes[:, columns])

    def jet(self, coefficients: Array, orders: Orders) -> Array:
        return self.basis.at(self._polynomials, coefficients, orders)

    @cached_property
    def _polynomials(self) -> Array:
        return polynomials(self.local.ravel(), len(self.basis.series)).reshape(*self.local.shape, -1)

    def _tested(self, values: Array) -> Array:
        weighted = self.roots[:, None] * values
        return weighted if self.test is None else self.test.functions.T @ weighted

    def modes(self, values: Array) -> Array:
        """With a test, one more mode holds all that its functions miss."""
        rows = self._tested(values.T).T
        if self.test is None:
            return rows
        missed = values * self.roots - rows @ self.test.functions.T
        return np.column_stack([rows, np.linalg.norm(missed, axis=1)])


class Test:
    """Polynomials in the `free` coordinates, made orthonormal on some points in order of their degree."""

    def __init__(
        self, local: Array, weight: Array, free: list[int], degree: int, kept: Array | slice = slice(None)
    ) -> None:
        degrees = total_degree(len(free), degree)[:, kept]
        tables = list(
            polynomials(local[free].ravel(), degree + 1).reshape(len(free), len(weight), degree + 1)
        )
        values = products(tables, degrees) if free else np.ones((len(weight), 1))
        self.functions = orthonormalised(np.sqrt(weight)[:, None] * values[:, : len(weight)], TEST_CONDITION)[
            0
        ]
        beyond = np.full((len(free), 1), (degree + 1) / max(1, len(free)))
        self.waves = _waves(np.hstack([degrees[:, : self.functions.shape[1]], beyond]), free, len(local))


class Quadrature(Scatter):
    """One row: a weighted sum over its points."""

    def __init__(self, basis: Basis, local: Array, weight: Array) -> None:
        super().__init__(basis, local, weight)
        self.key, self.weight, self.rows = digest(self.key, b"sum"), weight, 1
        self.waves, self.emphasis = np.zeros((basis.dim, 1)), np.ones(1)

    def _tested(self, values: Array) -> Array:
        return self.weight[None] @ values


class Measured(Stencil):
    """Rows of data, however many, condensed to at most one for each function.

    With Φ the functions at the points, [Φ y] = Q [R z] gives |Φc − y|² = |Rc − z|² + a constant. So R stands
    for the functions at some points, and z for the values there. Independent noise in y stays so in z."""

    def __init__(self, basis: Basis, local: Array, values: Array, total: int) -> None:
        """Each of the `total` rows in the table has an equal weight."""
        super().__init__()
        whole, step = np.zeros((0, len(basis) + 1)), BLOCK_NUMBERS // len(basis)
        for start in range(0, len(values), step):
            table = products([basis.factors(x) for x in local[:, start : start + step]], basis.modes)
            whole = triangle(np.vstack([whole, np.c_[table, values[start : start + step]]]))
        self.table, self.target = whole[: len(basis), :-1], whole[: len(basis), -1]
        self.basis = basis
        self.key = digest(whole.tobytes())
        self.rows = len(self.table)
        self.root = total**-0.5
        self.local, self.waves = np.zeros((2, basis.dim, self.rows))
        self.emphasis = np.ones(self.rows)

    def _functions(self, orders: Orders, columns: slice) -> Array:
        return self.table[:, columns]

    def _tested(self, values: Array) -> Array:
        return self.root * values

    modes = _tested
