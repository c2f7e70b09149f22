"""Bumps in many coordinates: their values, gradients and pure second derivatives, and the Jacobian of any
sum of those in the weights, each in O(n).

With A = (1, slopes), the paper's axes are β₀ = A and βⱼ = Rⱼ eⱼ − Aⱼ (A₀, 0, …, 0, Aⱼ₊₁, …), where Rⱼ is 1
plus the squares of the A after j. So β and its transpose act by running sums.
The Jacobian is the reverse pass of the same formulas; `name_` stands for the slope of the result in `name`.
Points go in tiles, and the innermost loops run over a tile, so that they become vector instructions.
They do only if each has few arrays, and those are taken by index: Numba forgets the layout of unpacked ones.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from bumpcli.arrays import Array
from bumpcli.system.compiling import cached

TILE = 64
LARGEST = 230.0  # exponent: a product of three such powers is still a number
HALVINGS = 8  # eˣ is the power 2⁸ of its Taylor series at x/2⁸
FAST = {"contract", "reassoc", "nsz", "arcp"}
_inner = register_jitable(fastmath=FAST, error_model="numpy")
CUBE, TABLE = "f8[:, :, ::1]", "f8[:, ::1]"


def _compiled(*arguments: str) -> Any:
    options = {"nogil": True, "fastmath": FAST, "error_model": "numpy"}
    decorator = partial(numba.njit, f"void({', '.join(arguments)})", **options)
    return lambda function: cached(decorator, function, function.__name__, "")


@_inner
def _exp(values: Array) -> None:
    """In place. The library's would keep the loop from being vectorised. Estrin's scheme keeps it short."""
    for i in range(len(values)):
        x = min(max(values[i], -LARGEST), LARGEST) / 2**HALVINGS
        x2 = x * x
        low = 1 + x + x2 * (1 / 2 + x * (1 / 6))
        middle = 1 / 24 + x * (1 / 120) + x2 * (1 / 720 + x * (1 / 5040))
        high = 1 / 40320 + x * (1 / 362880) + x2 * (1 / 3628800 + x * (1 / 39916800))
        power = low + x2 * x2 * (middle + x2 * x2 * high)
        for _ in range(HALVINGS):
            power *= power
        values[i] = power


@_inner
def _logistic(values: Array) -> None:
    _exp(values)
    for i in range(len(values)):
        values[i] /= 1 + values[i]


@_inner
def _shapes(weights: Array, frame: Array) -> Array:
    """For each bump, rows of A, R, the half sides r, the centre, its slope in its logit, and exp(2pr)."""
    n = frame.shape[1] // 3
    found = np.ones((len(weights), 6, n))
    for bump in range(len(weights)):
        a, rest, r, centre, stride, side = found[bump]
        a[1:] = weights[bump, : n - 1]
        for j in range(n - 2, -1, -1):
            rest[j] = rest[j + 1] + a[j + 1] ** 2
        for j in range(n):
            square = rest[j] * (rest[j] + a[j] ** 2) if j else rest[0]
            r[j] = np.exp(weights[bump, n - 1 + j]) * np.sqrt(square) / 2
            lo, hi, turn = frame[bump, n + j], frame[bump, 2 * n + j], np.tanh(weights[bump, 2 * n - 1 + j])
            centre[j], stride[j] = lo + (turn + 1) / 2 * (hi - lo), (1 - turn**2) / 2 * (hi - lo)
            side[j] = np.exp(min(2 * np.exp(weights[bump, 3 * n - 1]) * r[j], LARGEST))
    return found


@_inner
def _along(a: Array, rest: Array, v: Array, out: Array, sums: Array) -> None:
    """out = β v. `sums` gets v₀ + Σ Aₖ vₖ over the k after each j."""
    n, width = v.shape
    for i in range(width):
        sums[n - 1, i] = v[0, i]
    for j in range(n - 1, 0, -1):
        slope, own = a[j], rest[j]
        for i in range(width):
            out[j, i] = own * v[j, i] - slope * sums[j, i]
        for i in range(width):
            sums[j - 1, i] = sums[j, i] + slope * v[j, i]
    for i in range(width):
        out[0, i] = sums[0, i]


@_inner
def _back(a: Array, rest: Array, w: Array, out: Array) -> None:
    """out = βᵀ w"""
    width = w.shape[1]
    for i in range(width):
        out[0, i] = w[0, i]
    for k in range(1, len(a)):
        slope, own = a[k], rest[k]
        for i in range(width):
            out[k, i] = slope * out[0, i] + own * w[k, i]
        for i in range(width):
            out[0, i] -= slope * w[k, i]


@_inner
def _forward(shape: Array, cells: Array, p: float, x: Array, work: Array, q: Array) -> None:
    """ψ = σ(q), with q = 2p (Σ f − 2n + 1) and f = s + t = tanh p(r + z) + tanh p(r − z).

    Fills in y, its running sums, z = βy, s and t."""
    n, width = x.shape
    y, sums, z, s, t = work[0], work[1], work[2], work[3], work[4]
    for k in range(n):
        centre, cell = shape[3, k], cells[k]
        for i in range(width):
            y[k, i] = (x[k, i] - centre) / cell
    _along(shape[0], shape[1], y, z, sums)
    for j in range(n):
        for i in range(width):
            s[j, i] = 2 * p * z[j, i]
    _exp(s.reshape(-1))
    q[:] = 2 * p - 4 * p * n
    for j in range(n):
        side = shape[5, j]
        for i in range(width):  # both sigmoids, from one exponential and one division
            rise = s[j, i]
            plus, minus = 1 + side * rise, rise + side
            both = 2 / (plus * minus)
            s[j, i], t[j, i] = 1 - both * minus, 1 - both * rise * plus
        for i in range(width):
            q[i] += 2 * p * (s[j, i] + t[j, i])


@_inner
def _slopes(shape: Array, p: float, work: Array) -> None:
    """Goes on to fill in f′, f″, and g = βᵀf′, the gradient of Σ f."""
    s, t, first, second = work[3], work[4], work[5], work[6]
    for j in range(len(s)):
        for i in range(s.shape[1]):
            up, down = s[j, i], t[j, i]
            ds, dt = 1 - up**2, 1 - down**2
            first[j, i], second[j, i] = p * (ds - dt), -2 * p * p * (up * ds + down * dt)
    _back(shape[0], shape[1], first, work[7])


@_compiled(TABLE, TABLE, CUBE, "f8[:, :, :, ::1]")
def jets(weights: Array, frame: Array, tiles: Array, out: Array) -> None:
    """Adds to `out` (tiles, outputs, rows, TILE) the value, then the gradient and the second derivatives
    along each axis, as far as it has rows for them."""
    (_, n, width), shapes = tiles.shape, _shapes(weights, frame)
    work, own, lanes = np.empty((8, n, TILE)), np.empty((2 * n + 1, TILE)), np.empty((3, TILE))
    second, g = work[6], work[7]
    psi, slope, bend, before = own[0], lanes[0], lanes[1], lanes[2]
    for tile in range(len(tiles)):
        for bump in range(len(weights)):
            p = np.exp(weights[bump, 3 * n - 1])
            _forward(shapes[bump], frame[bump], p, tiles[tile], work, psi)
            _logistic(psi)
            if out.shape[2] > 1:
                _slopes(shapes[bump], p, work)
                for i in range(width):
                    slope[i], before[i] = 2 * p * psi[i] * (1 - psi[i]), second[0, i]
                for i in range(width):
                    bend[i] = slope[i] * 2 * p * (1 - 2 * psi[i])
            for step in range(n if out.shape[2] > 1 else 0):
                k = (step + 1) % n  # the first axis comes last, when the running sum is whole
                square = shapes[bump, 0, k] ** 2
                inner = shapes[bump, 1, k] ** 2 * (k > 0)
                cell = frame[bump, k]
                for i in range(width):
                    own[1 + k, i] = slope[i] * g[k, i] / cell
                for i in range(width):
                    curvature = square * before[i] + inner * second[k, i]
                    own[1 + n + k, i] = (slope[i] * curvature + bend[i] * g[k, i] ** 2) / cell**2
                for i in range(width):
                    before[i] += square * second[k, i]
            for u in range(out.shape[1]):
                height, target = weights[bump, 3 * n + u], out[tile, u]
                for row in range(len(target)):
                    for i in range(width):
                        target[row, i] += height * own[row, i]


@_inner
def _add_slopes(a: Array, w: Array, v: Array, sums: Array, out: Array, scratch: Array) -> None:
    """Adds the slope of w·βv in each of the A. `sums` are those of v."""
    turned, paired, width = scratch[0], scratch[1], v.shape[1]
    for i in range(width):
        turned[i], paired[i] = w[0, i], 0.0
    for k in range(1, len(a)):
        for i in range(width):
            out[k, i] += v[k, i] * turned[i] - w[k, i] * sums[k, i] + 2 * a[k] * paired[i]
            turned[i] -= a[k] * w[k, i]
            paired[i] += w[k, i] * v[k, i]


@_compiled(TABLE, TABLE, CUBE, CUBE, "i8", CUBE)
def rows(weights: Array, frame: Array, tiles: Array, factors: Array, output: int, out: Array) -> None:
    """Adds to `out` (bumps, weights of one, points) the slopes of c u + Σ bₖ uₖ + Σ dₖ uₖₖ, for one output.
    `factors` (tiles, 2n + 1, TILE) holds c, b and d."""
    (_, n, width), shapes = tiles.shape, _shapes(weights, frame)
    work, lanes = np.empty((17, n, TILE)), np.empty((11, TILE))
    y = work[0]
    sums = work[1]
    z = work[2]
    s = work[3]
    t = work[4]
    first = work[5]
    second = work[6]
    g = work[7]
    b, d, tails, spreads, g_, first_, sums_, z_, a_ = (
        work[8], work[9], work[10], work[11], work[12], work[13], work[14], work[15], work[16]
    )  # fmt: skip
    q, linear, square, sum_, linear_, square_, sharp_, rest_, tail_ = (
        lanes[0], lanes[1], lanes[2], lanes[3], lanes[4], lanes[5], lanes[6], lanes[7], lanes[8]
    )  # fmt: skip
    for tile in range(len(tiles)):
        for bump in range(len(weights)):
            a, rest, r, stride = shapes[bump, 0], shapes[bump, 1], shapes[bump, 2], shapes[bump, 4]
            cells = frame[bump]
            p, height, start = np.exp(weights[bump, 3 * n - 1]), weights[bump, 3 * n + output], tile * TILE
            given, found = factors[tile], out[bump]
            _forward(shapes[bump], cells, p, tiles[tile], work, q)
            _slopes(shapes[bump], p, work)

            # The row is cψ + 2pψ′·linear + 4p²ψ″·square. `spreads` has Σ dₖ βⱼₖ² for each j.
            for k in range(n):
                for i in range(width):
                    b[k, i], d[k, i] = given[1 + k, i] / cells[k], given[1 + n + k, i] / cells[k] ** 2
            for i in range(width):
                tails[n - 1, i], linear[i], square[i] = d[0, i], 0.0, 0.0
            for j in range(n - 1, 0, -1):
                for i in range(width):
                    spreads[j, i] = d[j, i] * rest[j] ** 2 + a[j] ** 2 * tails[j, i]
                    tails[j - 1, i] = tails[j, i] + d[j, i] * a[j] ** 2
            for i in range(width):
                spreads[0, i] = tails[0, i]
            for k in range(n):
                for i in range(width):
                    linear[i] += b[k, i] * g[k, i] + second[k, i] * spreads[k, i]
                    square[i] += d[k, i] * g[k, i] ** 2
            sum_[:] = q
            _logistic(sum_)
            for i in range(width):
                psi = sum_[i]
                one = psi * (1 - psi)
                two, three = one * (1 - 2 * psi), one * (1 - 6 * one)
                row = given[0, i] * psi + 2 * p * (one * linear[i] + 2 * p * two * square[i])
                q_ = height * (given[0, i] * one + 2 * p * (two * linear[i] + 2 * p * three * square[i]))
                sum_[i], linear_[i], square_[i] = 2 * p * q_, height * 2 * p * one, height * 4 * p * p * two
                sharp_[i] = q_ * q[i] + linear_[i] * linear[i] + 2 * square_[i] * square[i]
                found[3 * n + output, start + i] += row

            # Back through g, and through each side's pair of sigmoids.
            for k in range(n):
                for i in range(width):
                    g_[k, i] = linear_[i] * b[k, i] + 2 * square_[i] * d[k, i] * g[k, i]
            _along(a, rest, g_, first_, sums_)
            for j in range(n):
                for i in range(width):
                    ds, dt, second_ = 1 - s[j, i] ** 2, 1 - t[j, i] ** 2, linear_[i] * spreads[j, i]
                    plus = sum_[i] - 2 * p * (first_[j, i] * s[j, i] + p * second_ * (3 * ds - 2))
                    minus = sum_[i] + 2 * p * (first_[j, i] * t[j, i] - p * second_ * (3 * dt - 2))
                    z_[j, i], side_ = p * (ds * plus - dt * minus), p * (ds * plus + dt * minus) * r[j]
                    sharp_[i] += (
                        side_ + z_[j, i] * z[j, i] + first_[j, i] * first[j, i] + 2 * second_ * second[j, i]
                    )
                    b[j, i] = side_  # b has served

            # The A act through the axes' lengths, through `spreads`, and through β itself.
            for i in range(width):
                rest_[i], tail_[i] = b[0, i] / (2 * rest[0]), linear_[i] * second[0, i]
            for k in range(1, n):
                whole = rest[k] + a[k] ** 2
                for i in range(width):
                    length_, spread_ = b[k, i] / (2 * rest[k] * whole), linear_[i] * second[k, i]
                    a_[k, i] = (
                        2 * a[k] * (rest_[i] + d[k, i] * tail_[i] + length_ * rest[k] + spread_ * tails[k, i])
                    )
                    rest_[i] += length_ * (rest[k] + whole) + 2 * spread_ * d[k, i] * rest[k]
                    tail_[i] += spread_ * a[k] ** 2
            _add_slopes(a, z_, y, sums, a_, lanes[9:])
            _add_slopes(a, first, g_, sums_, a_, lanes[9:])
            _back(a, rest, z_, g_)
            for k in range(n):
                for i in range(width if k else 0):
                    found[k - 1, start + i] += a_[k, i]
                for i in range(width):
                    found[n - 1 + k, start + i] += b[k, i]
                for i in range(width):
                    found[2 * n - 1 + k, start + i] -= g_[k, i] * stride[k] / cells[k]
            for i in range(width):
                found[3 * n - 1, start + i] += sharp_[i]


def tiled(rows: Array) -> Array:
    """From (rows, points) to (tiles, rows, TILE), padded with zeros."""
    padded = np.zeros((len(rows), -(-rows.shape[1] // TILE) * TILE))
    padded[:, : rows.shape[1]] = rows
    return np.ascontiguousarray(padded.reshape(len(rows), -1, TILE).swapaxes(0, 1))
