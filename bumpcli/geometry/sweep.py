"""The compiled quadrature on a box that walls cut, by dimension reduction (after Saye, 2015).

The box is sliced along one axis after another, down to lines, which meet each surface at points known in
closed form. A shape's inside is found by the parity of those crossings, so no gap is too thin to be seen,
and a wall is where a line enters or leaves the region, so it is counted once however many surfaces lie on it.

A slice's *signature* names the walls that its lines meet. Between two changes of signature the integrand of
the next integral outwards is smooth, but for square roots at the ends. Each such span gets a Gauss rule.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from bumpcli.arrays import Array
from bumpcli.geometry.regions import DIFFERENCE, UNION
from bumpcli.geometry.scene import (
    CARRIER,
    FACE,
    HEIGHT,
    KIND,
    NEAR,
    OWNERS,
    QUADRIC,
    SEGMENT,
    SHAPE,
    SPANNED,
    Scene,
    empty_scene,
)
from bumpcli.system.compiling import cached

ROUNDING = 1e-14  # of a box's side: closer events are one
INSET = 1e-9  # of a span: how near its ends the signature is read
PROBES = 12  # readings of the signature within a span, where two shapes may meet
DEEPEST = 24  # halvings of a span


@register_jitable
def _mixed(signature: int, word: int) -> int:
    """A step of the FNV hash. The result is odd, so 0 can stand for a slice with nothing in it."""
    return ((signature ^ (2 * word + 8)) * 1_099_511_628_211) | 1


@register_jitable
def _crossings(kind: int, row: Array, axis: int, x: Array) -> tuple[int, float, float]:
    """How often the line along the axis through x meets a surface, and where. Of two surfaces that share an
    edge, a line through that edge meets one."""
    if kind != QUADRIC:
        slanted = -1
        for k in range(len(x)):
            if k != axis and not row[0, k] <= x[k] < row[1, k]:
                return 0, 0.0, 0.0
            if k != axis and row[2, k] != row[3, k]:
                slanted = k
        if kind == FACE:
            return int(row[0, axis] == row[1, axis]), row[0, axis], 0.0
        if row[2, axis] == row[3, axis]:
            return 0, 0.0, 0.0
        end = 2 if abs(x[slanted] - row[2, slanted]) < abs(x[slanted] - row[3, slanted]) else 3
        slope = (row[3, axis] - row[2, axis]) / (row[3, slanted] - row[2, slanted])
        return 1, row[end, axis] + slope * (x[slanted] - row[end, slanted]), 0.0
    left = 1.0
    for k in range(len(x)):
        if k != axis:
            left -= ((x[k] - row[2, k]) * row[3, k]) ** 2
    if left <= ROUNDING or row[3, axis] == 0:  # a line that touches it, but for rounding, does not cross it
        return 0, 0.0, 0.0
    half = np.sqrt(left) / row[3, axis]
    return 2, row[2, axis] - half, row[2, axis] + half


@register_jitable
def _zone(program: Array, outlines: Array, inside: Array, stack: Array, sides: int) -> int:
    """The pattern of outlines that a point is in, on every side of a face; -1 outside the region."""
    found = -1
    for side in range(sides):
        depth = 0
        for word in program:
            if word >= 0:
                stack[depth], depth = inside[side, word], depth + 1
                continue
            depth -= 1
            a, b = stack[depth - 1], stack[depth]
            stack[depth - 1] = a | b if word == UNION else a & (1 - b) if word == DIFFERENCE else a & b
        pattern = 0
        for k in range(len(outlines)):
            pattern |= inside[side, outlines[k]] << k
        if not (stack[0] and inside[side, 0]) or (side and pattern != found):
            return -1
        found = pattern
    return found


@register_jitable
def _meet(scene: Scene, x: Array) -> int:
    """Find which shapes hold the line's start, and list in order the crossings from there on."""
    axis, codes, met, count = scene.order[-1], scene.codes, scene.met, 0
    scene.inside[:] = 0
    for side in range(len(scene.sides)):
        if scene.across >= 0:
            x[scene.across] = scene.sides[side]
        for s in range(len(codes)):
            along = axis
            while not codes[s, SPANNED] >> along & 1:  # a shape that is the same all along the line
                along = (along + 1) % len(x)
            roots, first, second = _crossings(codes[s, KIND], scene.rows[s], along, x)
            for root in range(roots):
                at = second if root else first
                if at < scene.lo[axis] if along == axis else at <= x[along]:
                    scene.inside[side, codes[s, SHAPE]] ^= 1
                elif along == axis and at <= scene.hi[axis]:
                    # Where a round wall touches the domain's side, the line enters and leaves by the round
                    # one.
                    k, rank = count, codes[s, CARRIER] * (-1.0 if at == scene.hi[axis] else 1.0)
                    while k and (met[k - 1, 0], met[k - 1, 1]) > (at, rank):
                        for column in range(5):
                            met[k, column] = met[k - 1, column]
                        k -= 1
                    met[k, 0], met[k, 1], met[k, 2], met[k, 3], met[k, 4] = at, rank, s, side, root
                    count += 1
    return count


@register_jitable
def _on_wall(scene: Scene, s: int, entering: bool, record: Array) -> float:
    """Write the outward normal after the point and its weight. Gives the area per unit of the line's section.

    A wall that is no graph along one axis is shared out: lines along axis i take the part nᵢ² of it."""
    axis, dim, row, kind = scene.order[-1], len(scene.lo), scene.rows[s], scene.codes[s, KIND]
    normal, length, scaled, turn = record[dim + 1 : 2 * dim + 1], 0.0, 0.0, 1.0
    for k in range(dim):
        edge = row[3, k] - row[2, k]
        if kind == FACE:
            normal[k] = k == axis
        elif kind == SEGMENT:
            normal[k], turn = (turn / edge, -turn) if edge else (0.0, turn)
        else:
            normal[k] = (record[k] - row[2, k]) * row[3, k] ** 2
        length, scaled = length + normal[k] ** 2, scaled + (normal[k] * scene.size[k]) ** 2
    along = abs(normal[axis]) + 1e-300
    shared = scene.codes[s, HEIGHT] < 0
    area = np.sqrt(length) * (along * scene.size[axis] ** 2 / scaled if shared else 1 / along)
    length = np.sqrt(length) * (-1 if (normal[axis] > 0) == entering else 1)
    for k in range(dim):
        normal[k] /= length
    return area


@register_jitable
def _line(scene: Scene, x: Array, weight: float, out: Array, used: int) -> tuple[int, float, int]:
    axis, codes, met, dim, sides = scene.order[-1], scene.codes, scene.met, len(x), len(scene.sides)
    lo, hi, count = scene.lo[axis], scene.hi[axis], _meet(scene, x)
    zone = _zone(scene.program, scene.outlines, scene.inside, scene.stack, sides)
    signature, mass, start, opened, last = 0, 0.0, lo, -1, 0
    while last <= count:
        first, before, at, name, zone = last, zone, hi, -1, -2
        if first < count:
            while last < count and met[last, 0] == met[first, 0] and met[last, 1] == met[first, 1]:
                scene.inside[int(met[last, 3]), codes[int(met[last, 2]), SHAPE]] ^= 1
                last += 1
            at, name = met[first, 0], int(2 * met[first, 2] + met[first, 4])
            zone = _zone(scene.program, scene.outlines, scene.inside, scene.stack, sides)
        else:
            last += 1
        entering, record = zone == scene.own, out[min(used, len(out) - 1)]
        if entering == (before == scene.own):
            continue
        if entering and not scene.walls:
            start, opened = at, name if at > lo else -1
            continue
        for k in range(dim):
            record[k] = at if k == axis else x[k]
        if scene.walls:
            height = codes[name // 2, HEIGHT]
            if name < 0 or at == (hi if entering else lo) or (height >= 0 and height != axis):
                continue
            size = _on_wall(scene, name // 2, entering, record)
            record[2 * dim + 1] = before if entering else zone
            for k in range(OWNERS):
                record[2 * dim + 2 + k] = met[min(first + k, last - 1), 2]
            signature = _mixed(_mixed(_mixed(signature, name), before + zone), last - first)
            for picker in scene.pickers:
                signature = _mixed(signature, scene.inside[0, picker])
            record[dim], size = weight * size, size * scene.unit
        elif at - start > ROUNDING * (hi - lo):
            record[dim], record[dim + 1], size = weight * (at - start), start, (at - start) / (hi - lo)
            signature = _mixed(_mixed(signature, opened), name if at < hi else -1)
        else:
            continue
        if len(scene.order) == 1:
            scene.extent[0], scene.extent[1] = min(scene.extent[0], start), at
        mass, used = mass + size * (1 + (at - lo) / (hi - lo)), used + 1
    return signature, mass, used


@register_jitable
def _insert(events: Array, count: int, at: float, name: int) -> int:
    """Keep the rows (position, the surface that causes it) in order, between the first and the last."""
    slack, k = ROUNDING * (events[count - 1, 0] - events[0, 0]), 0
    while k < count and events[k, 0] < at - slack:
        k += 1
    if k == 0 or k == count or events[k, 0] <= at + slack or count == len(events):
        return count
    for j in range(count, k, -1):
        events[j, 0], events[j, 1] = events[j - 1, 0], events[j - 1, 1]
    events[k, 0], events[k, 1] = at, name
    return count + 1


@register_jitable
def _seeds(scene: Scene, level: int, x: Array, events: Array) -> int:
    """Where a surface ends, turns, or crosses an edge of the slice."""
    axis, inner, count = scene.order[level], scene.order[level + 1 :], 2
    events[0, 0], events[1, 0] = scene.lo[axis], scene.hi[axis]
    for s in range(len(scene.codes)):
        row = scene.rows[s]
        for corner in range(3 ** len(inner) * scene.codes[s, NEAR]):
            for j in range(len(inner)):
                k = inner[j]
                lo, hi, which = scene.lo[k], scene.hi[k], corner // 3**j % 3
                x[k] = lo if which == 0 else hi if which == 1 else min(max(row[2, k], lo), hi)
            roots, first, second = _crossings(scene.codes[s, KIND], row, axis, x)
            for root in range(roots):
                count = _insert(events, count, second if root else first, s)
        for k in inner[: len(inner) * scene.codes[s, NEAR] * (scene.codes[s, KIND] == QUADRIC)]:
            if min(abs(row[0, k] - scene.lo[k]), abs(row[1, k] - scene.hi[k])) < INSET * scene.size[k]:
                count = _insert(events, count, row[2, axis], s)  # it touches a side
        for end in range(2 * scene.codes[s, NEAR]):
            count = _insert(events, count, row[end, axis], s)
    for k in range(len(scene.contacts)):
        count = _insert(events, count, scene.contacts[k, axis], -1)
    return count


@register_jitable
def _nodes(scene: Scene, level: int, a: float, b: float) -> int:
    """Between two corners of a traced outline: `nodes_for` the farthest that a wall moves there."""
    axis, inner, rows = scene.order[level], scene.order[-1], scene.rows
    reach = (b - a) / scene.size[axis]
    for s in range(len(rows)):
        if (
            scene.codes[s, NEAR]
            and scene.codes[s, KIND] != FACE
            and rows[s, 0, axis] < (a + b) / 2 < rows[s, 1, axis]
        ):
            slope = (rows[s, 1, inner] - rows[s, 0, inner]) / (rows[s, 1, axis] - rows[s, 0, axis])
            reach = max(reach, (b - a) * slope / scene.size[inner])
            if scene.codes[s, KIND] == QUADRIC:  # its square root at either end must be far away
                reach = max(reach, (b - a) / max(min(a - rows[s, 0, axis], rows[s, 1, axis] - b), b - a))
    return int(min(max(np.ceil(1.4 * scene.nodes * np.sqrt(reach)), 3), scene.nodes))


def _compiled(function: Any) -> Any:
    """Numba watches only this file, so the text of the scene's goes into the kernel's name."""
    integer, real = numba.int64, numba.float64
    arguments = numba.typeof(empty_scene()), integer, real[::1], real, real[:, ::1], integer
    decorator = partial(numba.njit, numba.types.Tuple((integer, real, integer))(*arguments), nogil=True)
    return cached(decorator, function, "sweep", Path(__file__).with_name("scene.py").read_text("utf-8"))


@_compiled
def sweep(scene: Scene, level: int, x: Array, weight: float, out: Array, used: int) -> tuple[int, float, int]:
    """Integrate over the axes `scene.order[level:]`, the others being held at x. With no weight, only survey.

    Gives the slice's signature, a measure of what is in it, and the rows of `out` that are now needed. A row
    is a point and its weight; then the start of its chord, or its normal, the zone beyond and its surfaces.
    """
    if level == len(scene.order) - 1:
        return _line(scene, x, weight, out, used)
    axis, events, spans, count = scene.order[level], scene.events[level], scene.spans[level], 0
    side, probes = scene.hi[axis] - scene.lo[axis], PROBES if scene.tangled else 1
    for k in range(_seeds(scene, level, x, events) - 1):
        a, b, before = events[k, 0], events[k + 1, 0], events[k, 0]
        for probe in range(probes):
            goal = a + (b - a) * (INSET + (1 - 2 * INSET) * probe / (probes - 1) if probes > 1 else 0.5)
            x[axis] = goal
            wanted = sweep(scene, level + 1, x, 0.0, out, used)[0]
            while (count == 0 or spans[count - 1, 2] != wanted >> 11) and count < len(spans):
                start, found, cause = (goal, wanted, -1.0) if probe else (a, wanted, events[k, 1])
                while probe and start - before > ROUNDING * side and before < (before + start) / 2 < start:
                    x[axis] = middle = (before + start) / 2
                    here = sweep(scene, level + 1, x, 0.0, out, used)[0]
                    if here >> 11 == spans[count - 1, 2]:
                        before = middle
                    else:
                        start, found = middle, here
                spans[count, 0], spans[count, 1], spans[count, 2] = start, cause, found >> 11  # 53 bits
                count, before = count + 1, start
            before = goal
    signature, mass, filled = 0, 0.0, 0.0
    for k in range(count):
        spans[k, 3] = spans[k + 1, 0] if k + 1 < count else scene.hi[axis]
        if spans[k, 2]:
            filled += spans[k, 3] - spans[k, 0]
            signature = _mixed(_mixed(signature, int(spans[k, 2])), int(spans[k, 1]) if k else -1)
            signature = _mixed(signature, int(spans[k + 1, 1]) if k + 1 < count else -1)
            if level == 0:
                scene.extent[0], scene.extent[1] = min(scene.extent[0], spans[k, 0]), spans[k, 3]
    for k in range(count if weight else 0):
        whole, done, depth = spans[k, 3] - spans[k, 0], 0, 0
        while spans[k, 2] and whole > ROUNDING * side and done < 1 << DEEPEST:
            a = spans[k, 0] + whole * done / 2**DEEPEST
            length = whole / 2**depth
            settled = False
            part = 0.0
            first = used
            nodes = scene.nodes if scene.tolerance else max(3, round(scene.nodes * np.sqrt(length / filled)))
            if scene.traced:
                nodes = _nodes(scene, level, a, a + length)
            for crowded in range(2):
                rule, used, part, odd, even = scene.rules[crowded, nodes], first, 0.0, 0.0, 0.0
                for node in range(int(rule[0, -1])):
                    x[axis] = a + length * rule[0, node]
                    _, inner, used = sweep(scene, level + 1, x, weight * length * rule[1, node], out, used)
                    part = part + inner * rule[1, node]
                    odd = odd + inner * rule[2, node]
                    even = even + inner * rule[3, node]
                settled = not scene.tolerance or nodes < scene.nodes
                settled |= (abs(odd) + abs(even)) * length < scene.tolerance * filled
                if settled:
                    break
            if not settled and depth < DEEPEST:
                used, depth = first, depth + 1
                continue
            mass, done = mass + part * length / side, done + (1 << DEEPEST - depth)
            while depth and not done >> DEEPEST - depth & 1:
                depth -= 1
    return signature, mass, used
