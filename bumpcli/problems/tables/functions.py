"""A known function of some coordinates, given at points: along a line, on a grid, or scattered."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located
from bumpcli.problems.tables.grids import without_gaps

Orders = tuple[int, ...]
KINDS = "smooth", "linear", "nearest"
FEW_FOR_A_QUINTIC = 12  # rows on an axis
REACH = 0.51  # of the outermost spacing: tables often hold the middles of cells
GAP = 4.0  # times the usual spacing of scattered points: a place farther from all of them is not covered
LEAST_FILLED = 0.2  # of a grid: fewer points than this are scattered, and no grid with gaps
STEP = 1e-4  # of the extent, to difference scattered data by


class Tabulated(sympy.Function):
    """Each table, and each of its derivatives, has a subclass. The arguments are its coordinates."""

    table: KnownTable
    orders: Orders
    label: str

    def fdiff(self, argindex: int = 1) -> Expr:
        orders = tuple(order + (k == argindex - 1) for k, order in enumerate(self.orders))
        return self.table.function(orders)(*self.args)


class KnownTable:
    def __init__(
        self, name: str, index: int, axes: list[int], x: Array, values: Array, kind: str, error: float = 0.0
    ) -> None:
        """`x` is (len(axes), rows). It misses the function that it stands for by the relative `error`."""
        self.error = error
        rows = np.unique(np.vstack([x, values]), axis=1)
        self.name = name
        self.index = index
        self.axes = axes
        self.kind = kind
        self.x = rows[:-1]
        self.values = rows[-1]
        if (twice := np.flatnonzero(~np.diff(self.x).any(axis=0))).size:
            raise InputError(
                f"it has two different values at {', '.join(f'{v:g}' for v in self.x[:, twice[0]])}."
            )
        self.lines = [np.unique(along) for along in self.x]
        filled = len(self.values) / np.prod([float(len(line)) for line in self.lines])
        too_many_to_scatter = kind == "smooth" and len(self.values) > limits.SCATTERED
        self.has_gaps = too_many_to_scatter and LEAST_FILLED <= filled < 1
        self.on_a_grid = filled == 1 or self.has_gaps
        if min(map(len, self.lines)) < 2:
            raise InputError(
                "it needs at least two different values of each coordinate that it has a column for."
            )
        if not self.on_a_grid and kind == "smooth":
            limits.require(
                len(self.values),
                limits.SCATTERED,
                "scattered rows for a smooth table (add interpolation: linear)",
            )
        self._functions: dict[Orders, Any] = {}
        self._remembered = lru_cache(64)(self._at)

    def function(self, orders: Orders) -> Any:
        most = {"smooth": 4 if self.on_a_grid else 2, "linear": 1, "nearest": 0}[self.kind]
        if sum(orders) > most:
            raise InputError(
                f"the table {self.name} has {most or 'no'} derivative{'s' * (most != 1)} with interpolation: "
                f"{self.kind}, and this takes {sum(orders)}. Make it smooth, or give the derivative a column "
                "of its own. A coefficient that jumps inside a derivative is written with where(...)."
            )
        if orders not in self._functions:
            label, name = self.name + "'" * sum(orders), "_".join(map(str, (f"table{self.index}", *orders)))
            members = {"table": self, "orders": orders, "label": label}
            members["_imp_"] = staticmethod(lambda *x: self.at(orders, *x))
            self._functions[orders] = type(name, (Tabulated,), members)
        return self._functions[orders]

    def at(self, orders: Orders, *coordinates: Any) -> Array:
        """A solver asks for the same points again and again, and scattered ones are slow."""
        x = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        return (self._at if self.on_a_grid else self._remembered)(orders, x.tobytes()).reshape(x.shape[:-1])

    def _at(self, orders: Orders, packed: bytes) -> Array:
        x = np.frombuffer(packed).reshape(-1, len(self.axes))
        if self.on_a_grid and self.kind != "nearest":
            return self._spline(x, nu=orders)
        return self._differenced(orders, self._unit(x))

    def _unit(self, x: Array) -> Array:
        return (x - self.x.min(axis=1)) / np.ptp(self.x, axis=1)

    def _differenced(self, orders: Orders, unit: Array) -> Array:
        if not any(orders):
            return self._scattered(unit)
        axis = int(np.argmax(orders))
        lower, step = tuple(n - (k == axis) for k, n in enumerate(orders)), STEP * np.eye(len(orders))[axis]
        rise = self._differenced(lower, unit + step) - self._differenced(lower, unit - step)
        return rise / (2 * STEP * np.ptp(self.x[axis]))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline, make_interp_spline

        values = np.full([len(line) for line in self.lines], np.nan)
        values[*map(np.searchsorted, self.lines, self.x)] = self.values
        if self.has_gaps:
            with located(f"the table {self.name}"):
                values = without_gaps(values)
        knots: list[Array] = []
        degrees: list[int] = []
        for axis, line in enumerate(self.lines):
            along = np.moveaxis(values, axis, 0)
            spline = make_interp_spline(line, along, 1 if self.kind == "linear" else _degree(line, along))
            values, knots, degrees = np.moveaxis(spline.c, 0, axis), [*knots, spline.t], [*degrees, spline.k]
        return NdBSpline(tuple(knots), values, tuple(degrees))

    @cached_property
    def _scattered(self) -> Callable[[Array], Array]:
        from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
        from scipy.spatial import QhullError

        def nearest(unit: Array) -> Array:
            return self.values[self._neighbours.query(unit)[1]]

        try:
            if self.kind == "smooth":
                return RBFInterpolator(self._unit(self.x.T), self.values, kernel="quintic", degree=2)
            linear = (
                LinearNDInterpolator(self._unit(self.x.T), self.values) if self.kind == "linear" else nearest
            )
        except (QhullError, ValueError):
            raise InputError(f"the table {self.name} has too few points, or they lie in a line.") from None
        return lambda unit: np.where(np.isnan(values := linear(unit)), nearest(unit), values)

    @cached_property
    def _neighbours(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._unit(self.x.T))

    def covers(self, x: Array) -> Array:
        """For points (dim, count) of the whole domain."""
        x = x[self.axes]
        if self.has_gaps or not self.on_a_grid:
            spacing = np.quantile(self._neighbours.query(self._unit(self.x.T), [2])[0], 0.95)
            return self._neighbours.query(self._unit(x.T))[0] <= GAP * spacing
        reach = REACH * np.array([len(line) >= FEW_FOR_A_QUINTIC for line in self.lines]) + 1e-6
        lo, hi = np.array(
            [
                [a[0] - r * (a[1] - a[0]), a[-1] + r * (a[-1] - a[-2])]
                for a, r in zip(self.lines, reach, strict=True)
            ]
        ).T
        return np.all((lo <= x.T) & (hi >= x.T), axis=1)

    @property
    def breaks(self) -> list[tuple[int, float]]:
        """Planes at which it has a jump or a kink. A short table's cubic pieces count too."""
        if not self.on_a_grid or len(self.values) > (
            limits.ENTRIES if self.kind != "smooth" else FEW_FOR_A_QUINTIC
        ):
            return []
        cuts = [(line[1:] + line[:-1]) / 2 if self.kind == "nearest" else line for line in self.lines]
        return [(axis, float(at)) for axis, line in zip(self.axes, cuts, strict=True) for at in line]


def _degree(line: Array, values: Array) -> int:
    """Quintic, if that predicts every other row from the rest better than a cubic does."""
    from scipy.interpolate import make_interp_spline

    if len(line) < FEW_FOR_A_QUINTIC:
        return min(3, len(line) - 1)
    misses = [
        np.linalg.norm(make_interp_spline(line[::2], values[::2], k)(line[1:-1:2]) - values[1:-1:2])
        for k in (3, 5)
    ]
    return 5 if misses[1] < misses[0] else 3
