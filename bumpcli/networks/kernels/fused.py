"""The fused kernels as functions of arrays. `loops` gives each mode's formula."""

import numpy as np

from bumpcli.arrays import Array
from bumpcli.system.clock import off_the_clock

with off_the_clock():  # Numba is first loaded here, in the middle of training
    from bumpcli.networks.kernels.compiler import run
    from bumpcli.networks.kernels.formulas import UNITS
    from bumpcli.networks.kernels.loops import Slot, Spec
    from bumpcli.networks.kernels.perceptron import sweep

__all__ = ["expand", "sweep", "tanh_layer"]


def expand(
    mode: str,
    unit: str,
    table: Array,
    frame: Array,
    x: Array,
    slots: tuple[Slot, ...],
    c: Array | None = None,
) -> Array:
    """table (units, shape + outputs), frame (units, ·), x (dim, points), c (slots, points)."""
    dtype, (units, weights), (dim, points) = table.dtype, table.shape, x.shape
    _, shape_size, frame_size = UNITS[unit]
    outputs = weights - shape_size(dim)
    if mode == "jet":
        c = out = np.zeros((len(slots), points), dtype)
    elif mode == "gradient":
        out = np.empty((units, weights), dtype)
    else:
        out = np.empty((units * (outputs if mode == "basis" else weights), points), dtype)
    if c is None or c.shape != (len(slots), points) or frame.shape != (units, frame_size(dim)):
        raise ValueError("the coefficients or the frame do not match the points and the units")
    spec = Spec(mode, unit, 8 * dtype.itemsize, dim, outputs, slots)
    x, c = np.ascontiguousarray(x, dtype), np.ascontiguousarray(c, dtype)
    return run(spec, table, frame, x, c, out)


def tanh_layer(slots: tuple[Slot, ...], before: Array, adjoint: Array | None = None) -> Array:
    """The jet of tanh(before), or with `adjoint` its transpose. Arrays are (channels, ...)."""
    mode = "tanh" if adjoint is None else "tanh_adjoint"
    spec = Spec(mode, "neuron", 8 * before.itemsize, 0, 1, slots)
    x = before.reshape(len(slots), -1)
    c = x if adjoint is None else adjoint.reshape(x.shape)
    return run(spec, x[:1], x[:1], x, c, np.empty_like(x)).reshape(before.shape)
