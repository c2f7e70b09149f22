"""Compiled searches among triangles in space, through a hierarchy of bounding boxes.

`boxes` (nodes, 2, 3) is a heap: node 1 is the root, and its second half holds one box for each triangle.
"""

from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from bumpcli.arrays import Array
from bumpcli.system.compiling import cached

DEEPEST = 64  # of the heap
MOST_CORNERS = 12  # of a triangle that six planes have clipped


def _compiled(arguments: str) -> Any:
    return lambda function: cached(
        partial(numba.njit, arguments, nogil=True), function, function.__name__, ""
    )


@register_jitable
def _gather(boxes: Array, lo: Array, hi: Array, stack: Array, found: Array) -> int:
    """List the triangles whose boxes touch this one."""
    stack[0], depth, count = 1, 1, 0
    while depth:
        depth -= 1
        node, apart = stack[depth], False
        for k in range(3):
            apart |= boxes[node, 0, k] > hi[k] or boxes[node, 1, k] < lo[k]
        if apart:
            continue
        if 2 * node >= len(boxes):
            found[count], count = node - len(boxes) // 2, count + 1
        else:
            stack[depth], stack[depth + 1], depth = 2 * node + 1, 2 * node, depth + 2
    return count


@register_jitable
def _turn(corners: Array, t: int, edge: int, x: Array, u: int, v: int) -> tuple[float, float]:
    """Twice the area that an edge spans with x, seen along the third axis, and its sign. Ties are broken as
    if x were moved a little, so a line through an edge meets just one of the two triangles there."""
    p, q = (edge + 1) % 3, (edge + 2) % 3
    pu, pv, qu, qv = corners[t, p, u], corners[t, p, v], corners[t, q, u], corners[t, q, v]
    area = (pu - x[u]) * (qv - x[v]) - (pv - x[v]) * (qu - x[u])
    return area, np.sign(area if area else pv - qv if pv != qv else qu - pu)


@_compiled("(f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], i8)")
def crossings(corners: Array, boxes: Array, starts: Array, axis: int) -> Array:
    """Rows (ray, position, 1 where it leaves the solid or -1), for rays along an axis from each start."""
    stack, near, out = np.empty(DEEPEST, np.int64), np.empty(len(corners), np.int64), np.empty((1024, 3))
    u, v, used, end = (axis + 1) % 3, (axis + 2) % 3, 0, np.empty(3)
    for ray in range(len(starts)):
        x = starts[ray]
        end[u], end[v], end[axis] = x[u], x[v], np.inf
        for t in near[: _gather(boxes, x, end, stack, near)]:
            a, first = _turn(corners, t, 0, x, u, v)
            b, second = _turn(corners, t, 1, x, u, v)
            c, third = _turn(corners, t, 2, x, u, v)
            if not first == second == third or a + b + c == 0:
                continue
            at = corners[t, 0, axis]
            at += (b * (corners[t, 1, axis] - at) + c * (corners[t, 2, axis] - at)) / (a + b + c)
            if at > x[axis]:
                if used == len(out):
                    out = np.concatenate((out, out))
                out[used, 0], out[used, 1], out[used, 2], used = ray, at, first, used + 1
    return out[:used]


@register_jitable
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def _less(a: Any, b: Any, factor: float = 1.0) -> tuple[float, float, float]:
    return a[0] - factor * b[0], a[1] - factor * b[1], a[2] - factor * b[2]


@register_jitable
def _offset(triangle: Array, x: Array) -> tuple[float, float, float]:
    """From the triangle's nearest point to x."""
    a, b, p = _less(triangle[1], triangle[0]), _less(triangle[2], triangle[0]), _less(x, triangle[0])
    aa, ab, bb, pa, pb = _dot(a, a), _dot(a, b), _dot(b, b), _dot(p, a), _dot(p, b)
    s, t, area = bb * pa - ab * pb, aa * pb - ab * pa, aa * bb - ab * ab
    best = _less(_less(p, a, s / area), b, t / area) if min(s, t, area - s - t) > 0 else p
    for k in range(3):
        edge, p = _less(triangle[k - 1], triangle[k]), _less(x, triangle[k])
        gap = _less(p, edge, min(max(_dot(p, edge) / (_dot(edge, edge) + 1e-300), 0.0), 1.0))
        best = gap if _dot(gap, gap) < _dot(best, best) else best
    return best


@register_jitable
def _distance(boxes: Array, node: int, x: Array) -> float:
    total = 0.0
    for k in range(3):
        total += max(boxes[node, 0, k] - x[k], x[k] - boxes[node, 1, k], 0.0) ** 2
    return total


@_compiled("(f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8)")
def nearest(corners: Array, boxes: Array, points: Array, reach: float) -> tuple[Array, Array]:
    """For each point, the nearest one on any triangle, and that triangle; -1 if none is within reach."""
    stack, found, which = np.empty(DEEPEST, np.int64), points.copy(), np.full(len(points), -1)
    for n in range(len(points)):
        stack[0], depth, least, x = 1, 1, reach**2, points[n]
        while depth:
            depth -= 1
            node = stack[depth]
            if not _distance(boxes, node, x) < least:
                continue
            if 2 * node < len(boxes):
                closer = 2 * node + (_distance(boxes, 2 * node + 1, x) < _distance(boxes, 2 * node, x))
                stack[depth], stack[depth + 1], depth = closer ^ 1, closer, depth + 2
                continue
            gap = _offset(corners[node - len(boxes) // 2], x)
            if _dot(gap, gap) < least:
                least, which[n] = _dot(gap, gap), node - len(boxes) // 2
                found[n, 0], found[n, 1], found[n, 2] = _less(x, gap)
    return found, which


@register_jitable
def _clip(old: Array, count: int, axis: int, at: float, side: float, slack: float, new: Array) -> int:
    """Sutherland and Hodgman's step: keep the part of a polygon where side · (x − at) ≤ 0."""
    used = 0
    for k in range(count):
        if abs(old[k, axis] - at) <= slack:
            old[k, axis] = at
    for k in range(count):
        after = (k + 1) % count
        here, there = side * (old[k, axis] - at), side * (old[after, axis] - at)
        for crossing in range(2):
            if (here * there < 0 if crossing else here <= 0) and used < len(new):
                share = here / (here - there) if crossing else 0.0
                for j in range(3):
                    new[used, j] = old[k, j] + share * (old[after, j] - old[k, j])
                new[used, axis], used = at if crossing else old[k, axis], used + 1
    return used


@_compiled("(f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], f8[::1])")
def clipped(corners: Array, boxes: Array, lo: Array, hi: Array, slack: Array) -> tuple[Array, Array]:
    """The triangles' parts in a box, as quadrilaterals (count, 4, 3) that may repeat a corner; and the
    triangle of each. A corner within `slack` of a side is put on it."""
    near = np.empty(len(corners), np.int64)
    old = np.empty((MOST_CORNERS, 3))
    new = np.empty((MOST_CORNERS, 3))
    near = near[: _gather(boxes, lo - slack, hi + slack, np.empty(DEEPEST, np.int64), near)]
    out, which, used = np.empty((5 * len(near), 4, 3)), np.empty(5 * len(near), np.int64), 0
    for t in near:
        for k in range(9):
            old[k // 3, k % 3] = corners[t, k // 3, k % 3]
        count = 3
        for axis in range(3):
            count = _clip(old, count, axis, lo[axis], -1.0, slack[axis], new)
            count = _clip(new, count, axis, hi[axis], 1.0, slack[axis], old)
        for first in range(1, count - 1, 2):
            for k in range(12):
                out[used, k // 3, k % 3] = old[min(first + k // 3 - 1, count - 1) if k >= 3 else 0, k % 3]
            which[used], used = t, used + 1
    return out[:used], which[:used]
