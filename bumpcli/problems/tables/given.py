"""Tables that come from Python: DataFrames, arrays and functions, each as columns of numbers."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.problems.geometry.boxes import Box
from bumpcli.problems.tables.functions import KnownTable
from bumpcli.problems.tables.table import Block

Columns = Mapping[Any, Any]
FIRST_LINES = 17  # per axis, of a function's grid
MOST_SAMPLES = 300_000
FINEST = 2.0**-30  # of the domain: the least spacing of that grid
OFF_CENTRE = 0.45  # a new line is not midway, where a wave that the grid has missed could vanish too


def is_table(value: Any) -> bool:
    """As opposed to a path, or to what a problem file may hold."""
    return callable(value) or (hasattr(value, "shape") and np.ndim(value) > 0)


def columns_of(
    value: Any, coordinates: Sequence[str], names: Sequence[str], domain: Box | None = None
) -> Columns:
    """A plain array has a column for each coordinate and then for each name; or, given a domain, it may have
    an axis for each coordinate, and hold the values on a regular grid."""
    if hasattr(value, "to_dataframe"):  # xarray
        value = value.to_dataframe() if hasattr(value, "data_vars") else value.to_dataframe(*names[:1])
    if hasattr(value, "to_frame"):
        value = value.to_frame(*names[:1])
    if hasattr(value, "reset_index"):
        levels = {name: value.index.get_level_values(name) for name in value.index.names if name is not None}
        return levels | dict(value.items())
    if isinstance(value, Mapping):
        return value
    if (value := np.asarray(value)).dtype.names:
        return {name: value[name] for name in value.dtype.names}
    wanted = [*coordinates, *names]
    if value.ndim == 2 and value.shape[1] == len(wanted):
        return dict(zip(wanted, value.T, strict=True))
    if domain is None or value.ndim != len(coordinates):
        grid = f", or an axis for each of {', '.join(coordinates)}" * (domain is not None)
        raise InputError(
            f"an array needs the columns {', '.join(wanted)}{grid}; this one has shape {value.shape}."
        )
    lines = map(np.linspace, domain.lo, domain.hi, value.shape)
    return dict(zip(wanted, (a.ravel() for a in (*np.meshgrid(*lines, indexing="ij"), value)), strict=True))


def block_of(columns: Columns, required: Sequence[str], optional: Sequence[str]) -> Block:
    """A name is matched exactly, or else in any letter case if that leaves no doubt."""
    columns, found, asked = dict(columns), {}, [*required, *optional]
    for key, values in list(columns.items()):
        if np.iscomplexobj(values):
            columns |= {f"{key}.real": np.real(values), f"{key}.imag": np.imag(values)}
    for name in asked:
        near = [key for key in columns if str(key).strip().lower() == name.lower() and key not in asked]
        key = name if name in columns else near[0] if len(near) == 1 else None
        if key is None and name in required:
            raise InputError(f"there is no column {name}; it has {', '.join(map(str, columns)) or 'none'}.")
        if key is not None:
            found[name] = real_numbers(columns[key], f"the column {key}")
    if (
        len(shapes := {values.shape for values in found.values()}) != 1
        or len(shape := shapes.pop()) != 1
        or not shape[0]
    ):
        raise InputError("the columns must be of one length, with at least one row.")
    return Block(found, np.arange(shape[0]))


def real_numbers(values: Any, what: str) -> Array:
    try:
        if np.asarray(values).dtype.kind not in "cMm" and values is not None:
            return np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must hold real numbers, not {values!r:.60}.")


class Function:
    """It is called with the coordinates that its arguments name, or else with all of them, in order."""

    def __init__(self, function: Callable[..., Any], coordinates: Sequence[str]) -> None:
        try:
            own = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
        except (TypeError, ValueError):
            own = []
        named = own and all(p.name in coordinates and p.kind != p.KEYWORD_ONLY for p in own)
        self.function, self.names = function, [p.name for p in own] if named else list(coordinates)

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

    def sampled(self, name: str, domain: Box, tolerance: float, kind: str) -> Columns:
        """On a grid whose lines are added where the table would miss the function by more than this share
        of its range. `domain` has the function's own axes."""
        lines = list(map(np.linspace, domain.lo, domain.hi, [FIRST_LINES] * len(self.names)))
        while True:
            x = _grid(lines)
            table = KnownTable(name, 0, list(range(len(x))), x, values := self.values(x), kind)
            size, worst, finer = max(np.ptp(values), 1e-6 * np.abs(values).max(), 1e-300), 0.0, list[Array]()
            for axis, line in enumerate(lines):
                between = line[:-1] + OFF_CENTRE * np.diff(line)
                trial = [between if k == axis else own for k, own in enumerate(lines)]
                gaps = np.abs(table.at((0,) * len(x), *_grid(trial)) - self.values(_grid(trial))) / size
                gaps = (
                    np.moveaxis(gaps.reshape([*map(len, trial)]), axis, 0)
                    .reshape(len(between), -1)
                    .max(axis=1)
                )
                wanted = (gaps > tolerance) & (np.diff(line) > FINEST * domain.size[axis])
                worst, finer = max(worst, gaps.max()), [*finer, np.union1d(line, between[wanted])]
            if (count := np.prod([*map(len, finer)])) == len(values) or count > MOST_SAMPLES:
                break
            lines = finer
        if worst > tolerance:
            warnings.warn(
                f"{name} is stored as a table of {len(values):,} points, which misses the function by up to "
                f"{worst:.0e} of its range. The error estimate leaves that out. Write a jump or a kink as a "
                "formula, with where(...).",
                stacklevel=2,
            )
        return dict(zip(self.names, x, strict=True)) | {name: values}


def _grid(lines: Sequence[Array]) -> Array:
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))
