"""An MLP's jet and gradient in one compiled pass: a tile of points goes forward and back while it is in
the cache. Each derivative that the layers carry is a channel; `channels` says which those are.
"""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from bumpcli.arrays import Array
from bumpcli.networks.kernels.channels import Channels
from bumpcli.networks.kernels.compiler import call, compiled_kernel, sources
from bumpcli.networks.kernels.loops import Spec
from bumpcli.networks.kernels.product import LINE, ROWS, product
from bumpcli.system import threads
from bumpcli.system.clock import off_the_clock
from bumpcli.system.compiling import cached

TILE_ROWS = 128  # points times channels: enough to pay for fetching a layer, few enough to stay cached
SHARD_FLOPS = 1e8  # of a share of the points: with less, starting a thread costs more than it saves
MOST_SHARDS = 8  # each has a gradient of its own, so that the sum does not depend on the threads

_scratch = threading.local()


class Packing(NamedTuple):
    """The weights, with rows padded to whole cache lines. A bias follows its matrix."""

    layers: Array  # per layer: inputs, outputs, both padded, where its matrix starts, and its transpose
    places: Array  # of each weight
    transposed: Array  # the same; the biases, which are not needed there, all go to the last place
    size: int  # without the transposes
    line: int  # numbers in a cache line


@lru_cache(maxsize=8)
def _packing(widths: tuple[int, ...], line: int) -> Packing:
    """A row takes one line more than it needs: rows 2ⁿ lines apart would evict each other."""
    layers, places, transposed, size, back = [], [], [], 0, 0
    for a, b in pairwise(widths):
        tall, wide = _padded(a, line), _padded(b, line)
        i, j = np.indices((a, b))
        layers.append([a, b, tall, wide, size, back])
        places += [size + i * (wide + line) + j, size + tall * (wide + line) + j[0]]
        transposed += [back + j * (tall + line) + i, np.full(b, -1)]
        size, back = size + (tall + 1) * (wide + line), back + b * (tall + line)
    flat = [np.concatenate(parts, axis=None) for parts in (places, transposed)]
    return Packing(np.array(layers, np.int64), flat[0], flat[1], max(size, back + line), line)


def _padded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _sweep(
    first: int, last: int, tile: int, line: int, tanh: int, adjoint: int, layers: Any, reads: Any,
    inputs: Any, mix: Any, c: Any, pull: Any, jet: Any,
    weights: Any, transposed: Any, gradient: Any, work: Any,
) -> None:  # fmt: skip
    """Points first to last. `work` holds what goes into each layer and what comes out, then two adjoints,
    each as (channel, point, neuron). With an `adjoint` kernel, add the gradient of Σ c · jet, which at each
    point is multiplied by pull[0] + pull[1] Σ c · jet."""
    depth, channels = len(layers), len(inputs)
    rows = channels * tile
    stride = work.shape[1] // rows
    size, end = tile * stride, work[2 * depth - 1]
    work[0] = 0  # the padding of the inputs
    for start in range(first, last, tile):
        count, table = min(tile, last - start), mix[start:].ctypes.data
        for k in range(channels):
            for n in range(tile):
                for i in range(inputs.shape[2]):
                    work[0, k * size + n * stride + i] = inputs[k, start + min(n, count - 1), i]
        for layer in range(depth):
            a, _, tall, wide, at, _ = layers[layer]
            sums, bias = work[2 * layer + 1], weights[at + tall * (wide + line) :]
            strides = stride, stride, 1, wide + line
            product(sums, work[2 * layer], weights[at:], (rows, wide, a), strides, False)
            for n in range(tile):
                row = sums[n * stride :]
                for j in range(wide):
                    row[j] += bias[j]
            if layer + 1 < depth:
                x, out = sums.ctypes.data, work[2 * layer + 2].ctypes.data
                call(tanh, (0, tile, 0, wide, size, table, table, x, x, out))
        for s in range(len(reads)):
            for n in range(count):
                jet[s, start + n] = end[reads[s, 0] * size + n * stride + reads[s, 1]]
        if not adjoint:
            continue
        after, before = work[2 * depth], work[2 * depth + 1]
        for n in range(rows):
            after[n * stride : n * stride + layers[-1, 3]] = 0
        for n in range(start, start + count):
            total = 0.0
            for s in range(len(reads)):
                total += c[s, n] * jet[s, n]
            for s in range(len(reads)):
                seed = c[s, n] * (pull[0, n] + pull[1, n] * total)
                after[reads[s, 0] * size + (n - start) * stride + reads[s, 1]] += seed
        for layer in range(depth - 1, -1, -1):
            _, b, tall, wide, at, back = layers[layer]
            strides = wide + line, 1, stride, stride
            product(gradient[at:], work[2 * layer], after, (tall, wide, rows), strides, True)
            bias = gradient[at + tall * (wide + line) :]
            for n in range(tile):
                row = after[n * stride :]
                for j in range(wide):
                    bias[j] += row[j]
            if layer:
                strides = stride, stride, 1, tall + line
                product(before, after, transposed[back:], (rows, tall, b), strides, False)
                x, out = work[2 * layer - 1].ctypes.data, after.ctypes.data
                call(adjoint, (0, tile, 0, tall, size, table, table, x, before.ctypes.data, out))


@cache
def _compiled(bits: int) -> Any:
    number = getattr(types, f"float{bits}")
    flat, matrix, whole = number[::1], number[:, ::1], types.int64[:, ::1]
    arrays = whole, whole, number[:, :, ::1], *[matrix] * 4, *[flat] * 3, matrix
    decorator = partial(numba.njit, types.none(*[types.int64] * 6, *arrays), nogil=True)
    return cached(decorator, _sweep, f"perceptron{bits}", sources())


def _room(dtype: Any, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays that start on cache lines, in memory that is kept: fresh pages would each cost a fault."""
    ends = np.cumsum([0, *(math.prod(shape) * dtype.itemsize for shape in shapes)])
    if len(getattr(_scratch, "bytes", ())) < ends[-1] + LINE:
        _scratch.bytes = np.zeros(ends[-1] + LINE, np.uint8)
    aligned = _scratch.bytes[-_scratch.bytes.ctypes.data % LINE :]
    return [
        aligned[i:j].view(dtype).reshape(shape) for (i, j), shape in zip(pairwise(ends), shapes, strict=True)
    ]


def _shards(points: int, tile: int, flops: float) -> list[tuple[int, int]]:
    """Ranges of whole tiles. A power of two of them shares out evenly."""
    count, tiles = 2 ** int(np.log2(np.clip(flops / SHARD_FLOPS, 1, MOST_SHARDS))), -(-points // tile)
    return list(pairwise(min(points, tile * (tiles * k // count)) for k in range(count + 1)))


def sweep(
    widths: list[int], weights: Array, x: Array, channels: Channels, pull: Array | None = None
) -> tuple[Array, Array]:
    """What the channels read at the points x; and with `pull` (2, points), the gradient, as in `_sweep`."""
    dtype, points, bits = weights.dtype, x.shape[1], 8 * weights.itemsize
    with off_the_clock():
        driver, spec = _compiled(bits), Spec("tanh", "neuron", bits, 0, 1, channels.slots)
        tanh = compiled_kernel(spec).address
        adjoint = 0 if pull is None else compiled_kernel(spec._replace(mode="tanh_adjoint")).address
    packing, inputs = _packing(tuple(widths), LINE // weights.itemsize), channels.inputs(x, dtype)
    tile = _padded(max(1, min(points, TILE_ROWS // len(inputs))), ROWS)
    shards = _shards(points, tile, 6 * weights.size * len(inputs) * points)
    workers = min(len(shards), threads.THREADS)
    block = len(inputs) * tile * (_padded(max(widths), packing.line) + packing.line)

    size = packing.size if adjoint else 0
    packed, transposed, gradients, work = _room(
        dtype, (packing.size,), (size,), (len(shards), size), (workers, 2 * len(widths), block)
    )
    packed[:] = transposed[:] = gradients[:] = 0
    packed[packing.places] = weights
    mix = np.zeros((points + tile, len(channels.mix)), dtype)  # the last tile reads past the end
    mix[:points] = channels.mix.T
    c = factors = jet = np.empty((len(channels.reads), points), dtype)
    if pull is not None:
        transposed[packing.transposed] = weights
        c, factors = np.ascontiguousarray(channels.c, dtype), np.ascontiguousarray(pull, dtype)

    def run(worker: int) -> None:
        for k in range(worker, len(shards), workers):
            driver(*shards[k], tile, packing.line, tanh, adjoint, packing.layers, channels.reads,
                   inputs, mix, c, factors, jet, packed, transposed, gradients[k], work[worker])  # fmt: skip

    with ThreadPoolExecutor(max(1, workers - 1)) as pool:
        others = pool.map(run, range(1, workers))
        run(0)
        list(others)
    return jet, gradients.sum(axis=0)[packing.places] if adjoint else weights[:0]
