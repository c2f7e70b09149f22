"""An MLP's jet and gradient in one compiled pass: a tile of points goes forward and back while it is in
the cache. Each derivative that the layers carry is a channel; `channels` says which those are.
"""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from bumpcli.arrays import Array
from bumpcli.kernels import threads
from bumpcli.kernels.channels import Channels
from bumpcli.kernels.clock import off_the_clock
from bumpcli.kernels.compiler import cached, call, compiled_kernel
from bumpcli.kernels.loops import Spec
from bumpcli.kernels.product import LINE, ROWS, product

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
    inputs: Any,
    mix: Any, c: Any, pull: Any, jet: Any, weights: Any, transposed: Any, gradient: Any, work: Any,
) -> None:  # fmt: skip
    """Points first to last. `work` holds what goes into each layer and what comes out, then two adjoints,
    each as (channel, point, neuron). With an `adjoint` kernel, add the gradient of Σ c · jet, which at each
    point is multiplied by pull[0] + pull[1] Σ c · jet."""
    depth, channels = len(layers), len(inputs)
    rows = channels * tile
    stride = work.shape[1] // rows
    size, end = tile * stride, work[2 * depth - 1]
    for start in range(first, last, tile):
        count, table = min(tile, last - start), mix[start:].ctypes.data
        for k in range(channels):
            for n in range(tile):
                for i in range(inputs.shape[2]):
                    work[0, k * size + n * stride + i] = inputs[k, start + min(n, count - 1), i]
        for layer in range(depth):
            a, _, tall, wide, at, _ = layers[layer]
            sums, bias = work[2 * layer + 1], weights[at + tall * (wide + line) :]
            product(
                sums, work[2 * layer], weights[at:], (rows, wide, a), (stride, stride, 1, wide + line), False
            )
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
            product(
                gradient[at:],
                work[2 * layer],
                after,
                (tall, wide, rows),
                (wide + line, 1, stride, stride),
                True,
            )
            bias = gradient[at + tall * (wide + line) :]
            for n in range(tile):
                row = after[n * stride :]
                for j in range(wide):
                    bias[j] += row[j]
            if layer:
                product(
                    before, after, transposed[back:], (rows, tall, b), (stride, stride, 1, tall + line), False
                )
                x, out = work[2 * layer - 1].ctypes.data, after.ctypes.data
                call(adjoint, (0, tile, 0, tall, size, table, table, x, before.ctypes.data, out))


@cache
def _compiled(bits: int) -> Any:
    number = getattr(types, f"float{bits}")
    flat, matrix, whole = number[::1], number[:, ::1], types.int64[:, ::1]
    arrays = whole, whole, number[:, :, ::1], *[matrix] * 4, *[flat] * 3, matrix
    decorator = partial(numba.njit, types.none(*[types.int64] * 6, *arrays), nogil=True)
    return cached(
        decorator, _sweep, f"perceptron{bits}", Path(__file__).with_name("product.py").read_text("utf-8")
    )


def _room(count: int, length: int, dtype: Any) -> Array:
    """Rows that start on cache lines. Fresh memory would cost a page fault for every thousand numbers."""
    needed = count * length * dtype.itemsize
    if len(getattr(_scratch, "bytes", ())) < needed + LINE:
        _scratch.bytes = np.zeros(needed + LINE, np.uint8)
    return _scratch.bytes[-_scratch.bytes.ctypes.data % LINE :][:needed].view(dtype).reshape(count, length)


def sweep(
    widths: list[int], weights: Array, x: Array, channels: Channels, pull: Array | None = None
) -> tuple[Array, Array]:
    """What the channels read at the points x; and with `pull` (2, points), the gradient, as in `_sweep`."""
    dtype, points, bits = weights.dtype, x.shape[1], 8 * weights.itemsize
    packing, inputs = _packing(tuple(widths), LINE // weights.itemsize), channels.inputs(x, dtype)
    with off_the_clock():
        driver, modes = _compiled(bits), ["tanh"] if pull is None else ["tanh", "tanh_adjoint"]
        kernels = [
            compiled_kernel(Spec(mode, "neuron", bits, 0, 1, channels.slots)).address for mode in modes
        ]
    tile = _padded(max(1, min(points, TILE_ROWS // len(inputs))), ROWS)
    flops = 6 * weights.size * len(inputs) * points
    shards = 2 ** int(np.log2(np.clip(flops / SHARD_FLOPS, 1, MOST_SHARDS)))
    workers, tiles = min(shards, threads.THREADS), -(-points // tile)
    ends = [min(points, tile * (tiles * k // shards)) for k in range(shards + 1)]

    shape = 2 * len(widths), len(inputs) * tile * (_padded(max(widths), packing.line) + packing.line)
    arrays = 2 + shards * (pull is not None)
    room = _room(1, arrays * packing.size + workers * shape[0] * shape[1], dtype)[0]
    packed, work = (
        room[: arrays * packing.size].reshape(arrays, -1),
        room[arrays * packing.size :].reshape(-1, *shape),
    )
    packed[...] = 0
    packed[0, packing.places] = weights
    if pull is not None:
        packed[1, packing.transposed] = weights
    jet = np.empty((len(channels.reads), points), dtype)
    mix = np.zeros((points + tile, max(1, len(channels.mix))), dtype)
    mix[:points, : len(channels.mix)] = channels.mix.T if len(channels.mix) else 0
    c, factors = (jet, jet) if pull is None else (np.ascontiguousarray(a, dtype) for a in (channels.c, pull))
    shared = (
        tile,
        packing.line,
        kernels[0],
        sum(kernels[1:]),
        packing.layers,
        channels.reads,
        inputs,
        mix,
        c,
        factors,
        jet,
    )

    def run(worker: int) -> None:
        for k in range(worker, shards, workers):
            driver(
                ends[k],
                ends[k + 1],
                *shared,
                packed[0],
                packed[1],
                packed[min(2 + k, arrays - 1)],
                work[worker],
            )

    with ThreadPoolExecutor(max(1, workers - 1)) as pool:
        others = pool.map(run, range(1, workers))
        run(0)
        list(others)
    return jet, packed[2:].sum(axis=0)[packing.places] if pull is not None else weights[:0]
