"""A data set of input functions and their solutions, from a file of named arrays.

An array's first axis counts the samples. The others are grids, in the order of the domain's coordinates.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry.regions import Region
from bumpcli.problems.expressions.symbols import Symbols
from bumpcli.problems.inputs import grid_spline
from bumpcli.problems.tables.archives import Archive, read_archive

MOST_POINTS = 16_384  # of a solution; a finer grid is thinned
LEAST_SAMPLES = 3
SLACK = 1e-3  # of the domain, by which a grid may reach beyond it
INDEXED = re.compile(r"(?P<name>.+?)\[(?P<index>[-\d\s:,.]*)\]")


class Gridded(NamedTuple):
    lines: tuple[Array, ...]  # rising, one for each axis but the first
    values: Array  # (samples, *grid)


@dataclass(frozen=True, eq=False)
class DataSet:
    region: Region
    input: Gridded
    solutions: Sequence[Gridded]  # one for each unknown, all on one grid
    arrays: Mapping[str, Array]  # all of that again, by name, for the run folder

    @cached_property
    def readings(self) -> Array:
        """Shape (samples, sensors)."""
        return self.input.values.reshape(len(self.input.values), -1).astype(float)

    @cached_property
    def _grid(self) -> Array:
        return np.reshape(
            np.meshgrid(*self.solutions[0].lines, indexing="ij"), (len(self.region.domain.lo), -1)
        )

    @cached_property
    def _usable(self) -> Array:
        """The grid's points that lie in the region, and are no gaps."""
        given = np.all([np.isfinite(own.values[0]).ravel() for own in self.solutions], axis=0)
        return given & self.region.touches(self._grid, slack=SLACK)

    @property
    def whole(self) -> bool:
        return bool(self._usable.all())

    @cached_property
    def x(self) -> Array:
        return self._grid[:, self._usable]

    def values(self, samples: Array) -> Array:
        """At x, shape (samples, unknowns, points)."""
        flat = (own.values[samples].reshape(len(samples), -1)[:, self._usable] for own in self.solutions)
        return np.stack(list(flat), axis=1).astype(float)

    def interpolated(self, samples: Array, x: Array) -> Array:
        """The same between the grid's points, by cubic splines."""
        if not x.size:
            return np.zeros((len(samples), len(self.solutions), 0))
        fields = (own.values[samples].reshape(len(samples), -1).astype(float) for own in self.solutions)
        lines, axes = self.solutions[0].lines, tuple(range(len(x)))
        return np.stack([grid_spline(axes, lines, field)(x, ()) for field in fields], axis=1)


def read_dataset(
    entry: Mapping[str, Any], path: Path, symbols: Symbols, region: Region, sensors: int | None, saved: bool
) -> DataSet:
    """`sensors` is the most that the input keeps along each axis."""
    function, coordinates = next(iter(symbols.given)).name, symbols.coordinate_names
    for key in set(entry) - {"file", function, *symbols.names, *coordinates}:
        raise unknown("key", key, ("file", function, *symbols.names, *coordinates))
    if symbols.is_complex:
        raise InputError("a data set must be real. Make the real and imaginary parts two unknowns.")
    with located(str(path)):
        archive = read_archive(path)
        reader = _Reader(archive, entry, coordinates, region, saved)
        try:
            given = reader.gridded(function, symbols.given_along)
            solutions = [reader.gridded(name, range(len(coordinates))) for name in symbols.names]
            _check(function, given, dict(zip(symbols.names, solutions, strict=True)))
            reader.refuse_swapped(symbols.given_along, given, solutions[0])
        except InputError as error:
            raise InputError(f"{error} (T{archive.listing[1:]}.)") from None
    given = _thinned(given, sensors ** len(given.lines) if sensors else limits.SENSORS)
    solutions, arrays = [_thinned(own, MOST_POINTS) for own in solutions], dict[str, Array]()
    for name, own in zip((function, *symbols.names), (given, *solutions), strict=True):
        axes = symbols.given_along if own is given else range(len(coordinates))
        arrays |= {name: own.values} | {
            f"{name}.{coordinates[k]}": line for k, line in zip(axes, own.lines, strict=True)
        }
    return DataSet(region, given, solutions, arrays)


@dataclass
class _Reader:
    archive: Archive
    entry: Mapping[str, Any]
    coordinates: Sequence[str]
    region: Region
    saved: bool  # a run folder's copy has the problem's own names, and each array's own grid

    def array(self, key: str) -> Array:
        """A name may end in an index, as in tensor[:, 0]."""
        text = key if self.saved else str(self.entry.get(key, key))
        indexed = None if self.archive.find(text) else INDEXED.fullmatch(text)
        if (name := self.archive.find(indexed["name"] if indexed else text)) is None:
            raise InputError(f"there is no array '{text}' for {key}.")
        if np.iscomplexobj(values := self.archive[name]):
            raise InputError(f"'{name}' is complex, and a data set must be real.")
        try:
            return values[_index(indexed["index"])] if indexed else values
        except (ValueError, IndexError, TypeError):
            raise InputError(f"'{text}' is not an index into the shape {values.shape}.") from None

    def _line(self, key: str, axis: int) -> Array | None:
        """A coordinate's own array. One that is spread over the whole grid is taken along its axis."""
        name = self.coordinates[axis]
        if not self.saved and name not in self.entry:
            return None
        values = self.array(f"{key}.{name}" if self.saved else name).astype(float)
        varying = [k for k in range(values.ndim) if np.ptp(values, axis=k).any()]
        if len(varying) != 1 or not np.isfinite(values).all():
            raise InputError(f"the array for {name} must hold the points of one axis of a grid.")
        line = np.moveaxis(values, varying[0], 0).reshape(values.shape[varying[0]], -1)[:, 0]
        lo, hi = self.region.domain.lo[axis], self.region.domain.hi[axis]
        if max(lo - line.min(), line.max() - hi) > SLACK * (hi - lo):
            raise InputError(
                f"{name} runs from {line.min():g} to {line.max():g}, beyond its domain [{lo:g}, {hi:g}]."
            )
        if len(np.unique(line)) < len(line):
            raise InputError(f"the array for {name} has a point twice.")
        return line

    def gridded(self, key: str, axes: Sequence[int]) -> Gridded:
        values, lines, box = self.array(key), [self._line(key, axis) for axis in axes], self.region.domain
        lengths = [None if line is None else len(line) for line in lines]
        shape = values.shape
        values = values.reshape(*shape[:1], *(n for n in shape[1:] if n > 1))
        orders = [
            order
            for order in permutations(range(1, values.ndim) if values.ndim == len(axes) + 1 else ())
            if order
            and all(wanted in (None, values.shape[k]) for wanted, k in zip(lengths, order, strict=True))
        ]
        if not orders or (len(orders) > 1 and list(orders[0]) != sorted(orders[0])):
            names = (self.coordinates[k] + f" = {n}" * bool(n) for k, n in zip(axes, lengths, strict=True))
            raise InputError(
                f"the array for {key} has the shape {shape}, and needs (samples, {', '.join(names)})."
            )
        values, found = values.transpose(0, *orders[0]), []
        for k, (axis, line) in enumerate(zip(axes, lines, strict=True), 1):
            line = np.linspace(box.lo[axis], box.hi[axis], values.shape[k]) if line is None else line
            values = values if (np.diff(line) > 0).all() else values.take(np.argsort(line), k)
            found.append(np.sort(line))
        return Gridded(tuple(found), values)

    def refuse_swapped(self, axes: Sequence[int], given: Gridded, solution: Gridded) -> None:
        """The input's grid along a coordinate is seldom the solution's along another."""
        counts = [len(line) for line in solution.lines]
        for axis, line in zip(axes, given.lines, strict=True):
            if not self.saved and len(line) != counts[axis] and len(line) in counts:
                name, other = self.coordinates[axis], self.coordinates[counts.index(len(line))]
                raise InputError(
                    f"the input has {len(line)} points in {name}, and the solutions have "
                    f"{counts[axis]} in {name} "
                    f"and {len(line)} in {other}. Are their axes swapped? List the domain's "
                    f"coordinates in the "
                    f"order of the array's axes, or name the array that holds {name}."
                )


def _index(text: str) -> tuple[Any, ...]:
    def one(part: str) -> Any:
        if ":" in part:
            return slice(*(int(end) if end.strip() else None for end in part.split(":")))
        return ... if part.strip() == "..." else int(part)

    return tuple(map(one, text.split(",")))


def _check(function: str, given: Gridded, solutions: Mapping[str, Gridded]) -> None:
    count, first = len(given.values), next(iter(solutions.values()))
    for name, own in solutions.items():
        if len(own.values) != count:
            raise InputError(
                f"{function} has {count} samples and {name} has {len(own.values)}; the first axis "
                f"counts them."
            )
        if own.values.shape != first.values.shape:
            raise InputError(f"all unknowns need one grid, and {name} has the shape {own.values.shape}.")
        finite = np.isfinite(own.values).reshape(count, -1)
        if (broken := (finite != finite.any(axis=0)).any(axis=1)).any() or not finite.any():
            raise InputError(
                f"sample {broken.argmax()} of {name} is not finite. Only a gap that all samples "
                f"share is allowed."
            )
    readings = given.values.reshape(count, -1)
    if gaps := np.flatnonzero(~np.isfinite(readings).all(axis=1)).tolist():
        raise InputError(f"sample {gaps[0]} of {function} is not finite.")
    if (different := len({row.tobytes() for row in readings})) < LEAST_SAMPLES:
        raise InputError(f"an operator needs many different inputs, and {function} has {different}.")


def _thinned(own: Gridded, most: int) -> Gridded:
    """The longest axes give way first. The ends stay."""
    counts = [len(line) for line in own.lines]
    while math.prod(counts) > most:
        counts[int(np.argmax(counts))] -= 1
    kept = [
        np.linspace(0, len(line) - 1, n).round().astype(int)
        for line, n in zip(own.lines, counts, strict=True)
    ]
    lines = tuple(line[indices] for line, indices in zip(own.lines, kept, strict=True))
    return Gridded(lines, own.values[np.ix_(np.arange(len(own.values)), *kept)])
