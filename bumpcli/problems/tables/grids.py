"""Arrays as the columns of a table: of one length, of one shape, or a grid's values and its lines."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError

SHORE = 12  # cells: so far into a gap, values go on smoothly. A spline forgets what lies beyond.
NEIGHBOURS = 30  # for each axis, from which a gap is filled


def as_columns(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """A lone number holds for every row. Rows and columns, as MATLAB has them, are both lines."""
    squeezed = {name: np.squeeze(values) for name, values in arrays.items()}
    shape = max((values.shape for values in squeezed.values()), key=len)
    lines = {name: own for name, own in squeezed.items() if own.ndim == 1 and len(shape) > 1}
    fitting = all(own.shape in ((), shape) or name in lines for name, own in squeezed.items())
    if not fitting or 0 in shape or not any(values.ndim for values in arrays.values()):
        raise _misfit(arrays)
    limits.require(np.prod(shape, dtype=float), limits.POINTS, "rows")
    if lines:
        for name, axis in zip(lines, _axes(arrays, lines, shape), strict=True):
            squeezed[name] = np.expand_dims(lines[name], [k for k in range(len(shape)) if k != axis])
    return {name: np.broadcast_to(values, shape).ravel() for name, values in squeezed.items()}


def without_gaps(grid: Array) -> Array:
    """With each NaN filled from the values around it, so that a spline can pass through them all."""
    from scipy.interpolate import RBFInterpolator
    from scipy.ndimage import distance_transform_edt

    gaps = np.isnan(grid)
    distance, nearest = distance_transform_edt(gaps, return_indices=True)
    filled, shore = grid[*nearest], gaps & (distance <= SHORE)
    try:
        smooth = RBFInterpolator(np.argwhere(~gaps), grid[~gaps], NEIGHBOURS * grid.ndim, kernel="quintic")
        filled[shore] = smooth(np.argwhere(shore))
    except np.linalg.LinAlgError:
        raise InputError(
            "its gaps leave too few values to fill them from; add interpolation: linear."
        ) from None
    return filled


def _axes(arrays: Mapping[str, Array], lines: Mapping[str, Array], shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axis of the grid along which each line runs: told by its length, or else by its own shape."""
    lengths = [len(line) for line in lines.values()]
    orders = [
        own for own in permutations(range(len(shape)), len(lines)) if [shape[k] for k in own] == lengths
    ]
    if not orders:
        raise _misfit(arrays)
    if len(orders) == 1:
        return orders[0]
    upright = tuple(int(np.argmax(arrays[name].shape)) for name in lines if arrays[name].ndim == len(shape))
    if upright in orders:
        return upright
    raise InputError(
        f"cannot tell along which axis of the grid {shape} each of {', '.join(lines)} runs; "
        "give them in the grid's own shape, as meshgrid does."
    )


def _misfit(arrays: Mapping[str, Array]) -> InputError:
    shapes = ", ".join(f"{name} {values.shape}" for name, values in arrays.items())
    return InputError(
        f"the shapes {shapes} make no table. The columns must be of one length, with at least one row; "
        "or the values lie on a grid, with an axis for each coordinate."
    )
