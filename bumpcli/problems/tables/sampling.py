"""A Python function as a table: a run folder holds no code, so it is sampled on a grid that adapts to it."""

from __future__ import annotations

import functools
import inspect
import math
import sysconfig
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.problems.expressions.symbols import TIMES
from bumpcli.problems.tables.functions import KnownTable
from bumpcli.problems.tables.given import Columns, real_numbers

FIRST_LINES = 17  # per axis, of a function's grid
MOST_SAMPLES = 300_000
CHEAP_SAMPLES = 2_000  # so few cost nothing, and are spent on digits beyond those that were asked for
GAIN = 8  # but only while each round gains this factor, as it does for a smooth function without noise
BEST = 1e-12  # the least relative error that is aimed at
FINEST = 2.0**-30  # of the domain: the least spacing of that grid
OFF_CENTRE = 0.45  # a new line is not midway, where a wave that the grid has missed could vanish too
FLAT = 1e-6  # of a function's size: the least that counts as its range
NEGLIGIBLE = 1e-30  # of a factor's range: below this, it is as good as 0
WIDE = 10  # a function whose sizes differ by more than this factor is much finer sampled as a factor
CROWDING = 10  # a solution may weigh the places that a table misses so much more than the others
POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


class Sampled(NamedTuple):
    columns: Columns
    error: float  # relative


class Trial(NamedTuple):
    table: KnownTable
    misses: list[Array]  # for each axis, the worst relative error between each two of its lines

    @property
    def worst(self) -> float:
        return max(float(own.max()) for own in self.misses)

    def refined(self, tolerance: float, most: int) -> list[Array] | None:
        """The lines of a finer grid, unless there is no need for one, or it would have too many points."""
        lines = []
        for line, misses in zip(self.table.lines, self.misses, strict=True):
            wanted = (misses > tolerance) & (np.diff(line) > FINEST * np.ptp(line))
            lines.append(np.union1d(line, _between(line)[wanted]))
        return lines if len(self.table.values) < math.prod(map(len, lines)) <= most else None

    def error(self, tolerance: float) -> float:
        """The worst on each axis; but a miss that refinement leaves, as at a jump, counts by its width."""
        total = 0.0
        for line, misses in zip(self.table.lines, self.misses, strict=True):
            mean = misses @ np.diff(line) / np.ptp(line)
            total += min(misses.max(), max(tolerance, CROWDING * mean))
        return float(total)


class Function:
    """It is called with the coordinates that its arguments name, or else with all of them, in order."""

    def __init__(self, function: Callable[..., Any], coordinates: Sequence[str]) -> None:
        self.function, self.names = function, _arguments(function, coordinates)

    def __call__(self, x: Array) -> Any:
        try:
            with np.errstate(all="ignore"):
                try:
                    return self.function(*x)
                except (TypeError, ValueError):  # it may take only one point at a time
                    return np.array([self.function(*point) for point in x.T.tolist()]).T
        except Exception as error:
            raise InputError(f"calling it with {', '.join(self.names)} raised {error!r}.") from error

    def values(self, x: Array) -> Array:
        values = real_numbers(self(x), "its result")
        if values.shape not in ((), x.shape[1:]):
            raise InputError(f"it must give one value for each point, not an array of shape {values.shape}.")
        if not (finite := np.isfinite(values := np.broadcast_to(values, x.shape[1:]))).all():
            place = ", ".join(f"{n} = {v:g}" for n, v in zip(self.names, x[:, finite.argmin()], strict=True))
            raise InputError(f"it is not finite at {place}. It must be, all over the domain's box.")
        return values

    def sampled(
        self, name: str, domain: Box, tolerance: float, kind: str, is_factor: Callable[[], bool]
    ) -> Sampled:
        """On a grid whose lines are added where the table would miss the function. `domain` has its axes.

        A source's error is relative to its range. A factor, such as a conductivity, may matter most where it
        is least, so its error is relative to its value at each place. `is_factor` is slow, and seldom asked.
        """

        def tried(lines: Sequence[Array]) -> Trial:
            x = _grid(lines)
            table = KnownTable(name, 0, list(range(len(x))), x, self.values(x), kind)
            sizes = _sizes(table.values.reshape([*map(len, lines)]), is_factor)
            return Trial(table, [self._misses(table, sizes, axis) for axis in range(len(lines))])

        tolerance = max(tolerance, BEST)
        trial = tried(list(map(np.linspace, domain.lo, domain.hi, [FIRST_LINES] * len(self.names))))
        while lines := trial.refined(tolerance, MOST_SAMPLES):
            trial = tried(lines)
        while (lines := trial.refined(BEST, CHEAP_SAMPLES)) and GAIN * (
            finer := tried(lines)
        ).worst < trial.worst:
            trial = finer
        if trial.worst > tolerance:
            warnings.warn(
                f"{name} is stored as a table of {len(trial.table.values):,} points, which misses the "
                f"function by up to {trial.worst:.0e} of its size. "
                "Write a jump or a kink as a formula, with where(...).",
                stacklevel=2,
            )
        columns = dict(zip(self.names, trial.table.x, strict=True)) | {name: trial.table.values}
        return Sampled(columns, trial.error(tolerance))

    def _misses(self, table: KnownTable, sizes: Array, axis: int) -> Array:
        """The worst relative error between each two lines across this axis."""
        trial = [_between(line) if k == axis else line for k, line in enumerate(table.lines)]
        x = _grid(trial)
        errors = np.abs(table.at((0,) * len(x), *x) - self.values(x)).reshape([*map(len, trial)])
        errors, sizes = np.moveaxis(errors, axis, 0), np.moveaxis(sizes, axis, 0)
        return (errors / np.minimum(sizes[1:], sizes[:-1])).reshape(len(errors), -1).max(axis=1)


def _arguments(function: Callable[..., Any], coordinates: Sequence[str]) -> list[str]:
    """A library calls its argument x whatever it stands for, so only the user's own names are believed."""
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    except (TypeError, ValueError):
        parameters = []
    names = [p.name for p in parameters if p.kind in POSITIONAL]
    if _is_the_users(function):
        named = names and len(names) == len(parameters) and set(names) <= set(coordinates)
        return names if named else list(coordinates)
    count = function.nin if isinstance(function, np.ufunc) else len(names)
    shuffled = set(names) == set(coordinates) and names != list(coordinates)
    if 0 < count < len(coordinates) or shuffled:
        likely = ", ".join(sorted(coordinates, key=lambda name: name not in TIMES)[:count])
        what = getattr(function, "__name__", type(function).__name__)
        raise InputError(
            f"cannot tell which of {', '.join(coordinates)} this {what} is a function of. "
            f"Say so by the names of a lambda's arguments, as in lambda {likely}: f({likely})."
        )
    return list(coordinates)


def _is_the_users(function: Any) -> bool:
    """Whether its arguments were named in Python code that is no part of an installed library."""
    function = inspect.unwrap(function)
    if isinstance(function, functools.partial):
        return _is_the_users(function.func)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    if code is None or code.co_filename.startswith(sysconfig.get_path("stdlib")):
        return False
    return "site-packages" not in code.co_filename and "dist-packages" not in code.co_filename


def _sizes(values: Array, is_factor: Callable[[], bool]) -> Array:
    """What an error is relative to, at each point of the grid."""
    from scipy.ndimage import maximum_filter

    extent = max(np.ptp(values), FLAT * np.abs(values).max(), np.finfo(float).tiny / NEGLIGIBLE)
    nearby = maximum_filter(np.abs(values), size=3, mode="nearest")  # it may be 0 at a point, or on a wall
    changes_sign = min(-values.min(), values.max()) > FLAT * extent
    if changes_sign or (extent > WIDE * nearby.min() and not is_factor()):
        return np.full(values.shape, extent)
    return np.clip(nearby, NEGLIGIBLE * extent, extent)


def _between(line: Array) -> Array:
    return line[:-1] + OFF_CENTRE * np.diff(line)


def _grid(lines: Sequence[Array]) -> Array:
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))
