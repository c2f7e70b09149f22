"""Tables that come from Python: DataFrames and arrays, as columns of numbers. NaN stands for a gap."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.problems.tables.grids import as_columns
from bumpcli.problems.tables.table import Block

Columns = Mapping[Any, Any]


def is_table(value: Any) -> bool:
    """As opposed to a path, or to what a problem file may hold."""
    return callable(value) or (hasattr(value, "shape") and np.ndim(value) > 0)


def columns_of(
    value: Any, coordinates: Sequence[str], names: Sequence[str], domain: Box | None = None
) -> Columns:
    """A plain array has a column for each coordinate and then for each name; or, given a domain, it may have
    an axis for each coordinate, and hold the values on a regular grid."""
    if hasattr(value, "data_vars"):  # an xarray Dataset
        value = value.to_dataframe()
    elif hasattr(value, "to_dataframe"):
        value = value.to_dataframe(_title(value.name, coordinates, names))
    elif hasattr(value, "to_frame"):
        value = value.to_frame(name=_title(value.name, coordinates, names))
    if hasattr(value, "reset_index"):
        levels = {name: value.index.get_level_values(name) for name in value.index.names if name is not None}
        return levels | dict(value.items())
    if isinstance(value, Mapping):
        return value
    if (value := value if np.ma.isMaskedArray(value) else np.asarray(value)).dtype.names:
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


def _title(own: Any, coordinates: Sequence[str], names: Sequence[str]) -> str:
    """Of the one column of a Series or a DataArray. Any name will do if only one column is wanted."""
    known = [name.lower() for name in (*coordinates, *names)]
    if str(own).strip().lower().removesuffix(".real").removesuffix(".imag") in known or not names:
        return str(own)
    if len(names) > 1:
        called = "has no name" if own is None else f"is named {own!r:.40}"
        raise InputError(
            f"cannot tell which of {', '.join(names)} this is, since it {called}; "
            f"name it, as in .rename({names[-1]!r})."
        )
    return names[0]


def block_of(columns: Columns, required: Sequence[str], optional: Sequence[str]) -> Block:
    """A name is matched exactly, or else in any letter case if that leaves no doubt. Rows with a gap in a
    required column are left out."""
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
    found = as_columns(found)
    for name in (name for name, values in found.items() if np.isinf(values).any()):
        raise InputError(f"the column {name} has an infinite value; for a gap, use NaN.")
    rows = np.flatnonzero(~np.isnan([found[name] for name in required]).any(axis=0))
    if not rows.size:
        raise InputError(f"every row has a gap in {' or '.join(required)}.")
    return Block({name: values[rows] for name, values in found.items()}, rows)


def real_numbers(values: Any, what: str) -> Array:
    """What is masked becomes NaN."""
    try:
        if np.asarray(values).dtype.kind not in "cMm" and values is not None:
            masked = np.ma.isMaskedArray(values)
            return np.ma.filled(values.astype(float), np.nan) if masked else np.asarray(values, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must hold real numbers, not {values!r:.60}.")
