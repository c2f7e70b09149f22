"""Compile a kernel with Numba, keep it on disk, and run it on every thread."""

import ast
import os
import threading
import time
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba.extending
import numpy as np
from llvmlite import ir
from numba import types

from bumpcli.arrays import Array
from bumpcli.networks.kernels.loops import Spec, emit
from bumpcli.system.clock import off_the_clock
from bumpcli.system.compiling import cached
from bumpcli.system.threads import Governor, dismiss_openmp

POINTS_PER_BLOCK = 1_024  # a block's jet stays in the first-level cache

_governor = Governor()
_pool = threading.Lock()  # Numba's `workqueue` aborts Python if two threads use it at once
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=dismiss_openmp, after_in_child=_governor.forked)


intrinsic: Any = numba.extending.intrinsic  # its functions lose their first argument


@intrinsic(prefer_literal=True)
def _body(context: Any, spec: Any, arguments: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        emit(Spec(*ast.literal_eval(spec.literal_value)), builder, unpacked)
        return context.get_dummy_value()

    return types.none(spec, arguments), codegen


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.none(address, arguments), codegen


def _spread(
    address: int, unit_blocks: int, point_blocks: int, table: Any, frame: Any, x: Any, c: Any, out: Any
) -> None:
    """Call a kernel on tiles of units × points. It is compiled once and serves every kernel."""
    units, points = table.shape[0], x.shape[1]
    span = (points + 32 * point_blocks - 1) // (32 * point_blocks) * 32
    for tile in numba.prange(unit_blocks * point_blocks):
        i, j = divmod(np.int64(tile), point_blocks)
        first, last = units * i // unit_blocks, units * (i + 1) // unit_blocks
        start, stop = min(points, span * j), min(points, span * (j + 1))
        call(address, (first, last, start, stop, points,
                        table.ctypes.data, frame.ctypes.data, x.ctypes.data, c.ctypes.data,
                        out.ctypes.data))  # fmt: skip


@cache
def _driver(bits: int, parallel: bool) -> Any:
    matrix = types.Array(getattr(types, f"float{bits}"), 2, "C")
    signature = types.none(*[types.int64] * 3, *[matrix] * 5)
    function = FunctionType(_spread.__code__, _spread.__globals__)
    return cached(partial(numba.njit, signature, parallel=parallel), function, f"spread{bits}_{parallel}", "")


@cache
def sources() -> str:
    """Numba watches only this file, so the formulas' text goes into each kernel's name."""
    names = "lanes.py", "formulas.py", "loops.py", "product.py"
    return "".join(Path(__file__).with_name(name).read_text("utf-8") for name in names)


@cache
def _compiled(spec: Spec, parallel: bool) -> tuple[Any, Any]:
    """The driver and the kernel."""
    with off_the_clock():
        return _driver(spec.bits, parallel), compiled_kernel(spec)


@cache
def compiled_kernel(spec: Spec) -> Any:
    text = repr(tuple(spec))

    def kernel(i: int, j: int, a: int, b: int, n: int, t: Any, f: Any, x: Any, c: Any, o: Any) -> None:
        _body(text, (i, j, a, b, n, t, f, x, c, o))

    pointer = types.CPointer(getattr(types, f"float{spec.bits}"))
    signature = types.none(*[types.int64] * 5, *[pointer] * 5)
    return cached(partial(numba.cfunc, signature), kernel, spec.mode, text + sources())


def run(spec: Spec, table: Array, frame: Array, x: Array, c: Array, out: Array) -> Array:
    """Fill `out`. Each number is summed by one thread in a fixed order, so results are repeatable."""
    units, points = len(table), x.shape[1]
    threads = _governor.threads(spec, units * points)
    driver, kernel = _compiled(spec, threads > 1)
    if spec.mode == "jet" or spec.unit == "neuron":
        tiles = 1, threads * (1 + points // (threads * POINTS_PER_BLOCK))
    else:
        tiles = threads, 1
    with _pool if threads > 1 else nullcontext():
        started = time.perf_counter()
        driver(kernel.address, *tiles, table, frame, x, c, out)
    _governor.note(spec, units * points, threads, time.perf_counter() - started)
    return out
