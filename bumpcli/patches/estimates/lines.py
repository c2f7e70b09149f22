"""A rule as Gauss points on lines, each of which can be cut where a function changes sign along it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from bumpcli.arrays import Array
from bumpcli.numerics.polynomials import gauss
from bumpcli.patches.quadrature import Rule

SAMPLES = 17  # along a line, where roots and dips are looked for
PARTS = np.linspace(0, 1, 17)  # into which a bracket is divided
PASSES = 5  # of dividing, after which the depth of a dip is known to 1e-10
MOST_SECANTS = 16
SETTLED = 1e-13  # a step towards a root, on a line of length 2
SMOOTH = 1e-2  # of a line's length: with larger last Legendre coefficients, the points lie on no line
Along = Callable[[Array, Array], Array]  # lines (n,) and places (n, m) in [-1, 1] to levels (rows, n, m)
Levels = Callable[[Array, Array], Array]  # points and normals to (rows, points)


def _dips(levels: Along, t: Array, values: Array) -> tuple[Array, Array]:
    """The lines and the places at which a level turns back from zero, so near it that it may have crossed."""
    heights = np.abs(values)
    padded = np.pad(heights, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    bends = np.pad(np.abs(np.diff(values, 2)), ((0, 0), (0, 0), (1, 1)), mode="edge")
    signs = np.pad(values > 0, ((0, 0), (0, 0), (1, 1)), mode="edge")
    lowest = (heights <= padded[..., :-2]) & (heights <= padded[..., 2:])
    one_sided = (signs[..., :-2] == signs[..., 1:-1]) & (signs[..., 2:] == signs[..., 1:-1])
    row, line, k = np.nonzero(lowest & one_sided & (heights < bends))
    lo, hi, each = t[np.maximum(k - 1, 0)], t[np.minimum(k + 1, len(t) - 1)], np.arange(len(line))
    for _ in range(PASSES if line.size else 0):
        trials = lo[:, None] + np.outer(hi - lo, PARTS)
        least = (levels(line, trials)[row, each] * np.sign(values[row, line, k, None])).argmin(axis=1)
        lo, hi = (trials[each, np.clip(least + side, 0, len(PARTS) - 1)] for side in (-1, 1))
    return line, (lo + hi) / 2


def roots(levels: Along, lines: int) -> tuple[Array, Array]:
    """The line and the place of every change of sign."""
    t, every = np.linspace(-1, 1, SAMPLES), np.arange(lines)
    values = levels(every, np.tile(t, (lines, 1)))
    line, at = _dips(levels, t, values)
    values = values.reshape(len(values), -1)
    if line.size:
        values = np.hstack([values, levels(line, at[:, None])[..., 0]])
    line, at = np.r_[np.repeat(every, SAMPLES), line], np.r_[np.tile(t, lines), at]
    order = np.lexsort((at, line))
    line, at, values = line[order], at[order], np.nan_to_num(values[:, order], posinf=1e100, neginf=-1e100)
    row, k = np.nonzero(np.diff(values > 0) & (np.diff(line) == 0))

    def level(t: Array) -> Array:
        return levels(line[k], t[:, None])[row, np.arange(len(k)), 0]

    return line[k], _illinois(level, at[k], at[k + 1], values[row, k], values[row, k + 1])


def _illinois(function: Callable[[Array], Array], a: Array, b: Array, fa: Array, fb: Array) -> Array:
    """The root in each bracket, by false position. An end that stays has its value halved."""
    for _ in range(MOST_SECANTS):
        step = (a - b) * fb / np.where(fa == fb, 1, fb - fa)
        if not np.any(np.abs(step) > SETTLED):
            break
        value = np.nan_to_num(function(b + step))
        crossed = (value > 0) != (fb > 0)
        a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
        b, fb = b + step, value
    return b


@cache
def _to_series(count: int) -> Array:
    return np.linalg.inv(legendre.legvander(gauss(count)[0], count - 1))


class Lines:
    """A rule as curves, on each of which the points, normals and weights are smooth in a Gauss variable."""

    def __init__(self, rule: Rule, count: int) -> None:
        self.rule, self.count, self.dim = rule, count, len(rule.x)
        rows = np.vstack([rule.x, rule.normal, rule.weight]).reshape(2 * self.dim + 1, -1, count)
        rows[-1] /= gauss(count)[1]
        self.series = rows @ _to_series(count).T  # (2 dim + 1, lines, count)

    @staticmethod
    def of(rule: Rule, count: int) -> Lines | None:
        """None for a rule of another kind, such as that on a mesh's triangles."""
        if not rule.weight.size or rule.weight.size % count:
            return None
        lines = Lines(rule, count)
        sizes = np.abs(lines.series[: lines.dim, :, 1:]).max(axis=0)
        return lines if sizes[:, -1].max() <= SMOOTH * sizes[:, 0].max() else None

    def at(self, line: Array, t: Array) -> Rule:
        """At the places (lines, m). The weights are per unit of a Gauss weight."""
        rows = legendre.legvander(t, self.count - 1) @ self.series[:, line].transpose(1, 2, 0)
        rows = rows.reshape(t.size, len(self.series)).T
        return Rule(rows[: self.dim], rows[-1], rows[self.dim : -1])

    def roots(self, levels: Levels) -> tuple[Array, Array]:
        def along(line: Array, t: Array) -> Array:
            x, _, normal = self.at(line, t)
            return levels(x, normal).reshape(-1, *t.shape)

        return roots(along, self.series.shape[1])

    def cut(self, line: Array, at: Array) -> Rule:
        """The rule with a Gauss rule on each part of these lines."""
        if not line.size:
            return self.rule
        crossed, (nodes, weights) = np.unique(line), gauss(self.count)
        line, start = np.r_[crossed, line], np.r_[-np.ones(len(crossed)), at]
        order = np.lexsort((start, line))
        line, start = line[order], start[order]
        length = np.where(np.diff(line, append=-1) == 0, np.roll(start, -1), 1) - start
        x, density, normal = self.at(line, start[:, None] + np.outer(length, (nodes + 1) / 2))
        parts = Rule(x, density * np.outer(length / 2, weights).ravel(), normal)
        whole = np.repeat(~np.isin(np.arange(self.series.shape[1]), crossed), self.count)
        return Rule(*(np.hstack([old[..., whole], new]) for old, new in zip(self.rule, parts, strict=True)))
