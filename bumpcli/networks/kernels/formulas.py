"""The jets of a bump, a Gaussian node and a tanh neuron, in closed form.

Each is F(q(x)) for a scalar F, so Faà di Bruno's formula gives every derivative from those of F and q.
A derivative is named by its sorted axes: () is the value, (0, 0, 1) is ∂³/∂x₀²∂x₁.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

from numpy.polynomial import Hermite, Polynomial

from bumpcli.networks.kernels.lanes import Lanes, polynomial, total

Axes = tuple[int, ...]
Jet = Callable[[Axes], Lanes]
Derivatives = Callable[[int], Lanes]  # of a function of one number, by their order


def partitions(axes: Axes) -> Iterator[list[Axes]]:
    """Every way to split the differentiations into groups."""
    if not axes:
        yield []
        return
    for groups in partitions(axes[1:]):
        yield [axes[:1], *groups]
        for i, group in enumerate(groups):
            yield [*groups[:i], axes[:1] + group, *groups[i + 1 :]]


def compose(outer: Derivatives, inner: Jet) -> Jet:
    """∂^α F(q) = Σ over partitions of α of F^(groups) Π ∂^group q."""
    outer, inner = cache(outer), cache(inner)

    @cache
    def jet(axes: Axes) -> Lanes:
        return total(outer(len(groups)) * math.prod(map(inner, groups)) for groups in partitions(axes))

    return jet


def tanh_derivative(order: int, tanh: Lanes) -> Lanes:
    """From tanh itself: (1 - tanh²) times a polynomial, which is exactly 0 in the far tails."""
    if order == 0:
        return tanh
    factor, sech2 = Polynomial([1]), Polynomial([1, 0, -1])
    for _ in range(order - 1):
        factor = (factor * sech2).deriv()
    square = tanh * tanh
    even = polynomial(factor.coef[(order - 1) % 2 :: 2].tolist(), square)
    return (1 - square) * (even if order % 2 else even * tanh)


def neuron(q: Lanes) -> Derivatives:
    """The derivatives of tanh at q."""
    tanh = q.tanh()
    return lambda k: tanh_derivative(k, tanh).with_slopes((q, tanh_derivative(k + 1, tanh)))


def window(y: Lanes, r: Lanes) -> Derivatives:
    """The y-derivatives of tanh(r + y) + tanh(r - y), from one exp and one division per point."""
    a, b = (2 * (abs(y) - r)).exp(), (-4 * r).exp()
    b = r.below(y.tape.bits * 0.3, b, 0)  # beyond this the clamp in exp would distort b / a
    shared = 2 * ((1 + a) * (a + b)).inverse()
    near, far = (a + b) * shared - 1, 1 - (b + b * a) * shared
    rising, falling = y.below(0, near, far), y.below(0, far, near)

    def pair(k: int, sign: int) -> Lanes:
        left, right = tanh_derivative(k, rising), tanh_derivative(k, falling)
        return left + right if sign > 0 else left - right

    return cache(
        lambda k: pair(k, (-1) ** k).with_slopes((y, pair(k + 1, -((-1) ** k))), (r, pair(k + 1, (-1) ** k)))
    )


def erf_neuron(q: Lanes) -> Derivatives:
    """The k-th derivative is a Hermite polynomial times the Gaussian."""
    gaussian = (-q * q).exp() * (2 / math.sqrt(math.pi))

    @cache
    def plain(k: int) -> Lanes:
        if k == 0:
            return q.erf()
        hermite = (-1) ** (k - 1) * Hermite.basis(k - 1).convert(kind=Polynomial)
        return polynomial(list(map(float, hermite.coef.real)), q) * gaussian

    return lambda k: plain(k).with_slopes((q, plain(k + 1)))


def algebraic_neuron(q: Lanes) -> Derivatives:
    """s = q w, with w = 1/√(1 + q²). Its k-th derivative is w^(k + 2) Pₖ(s), since w′ = -s w² and s′ = w³."""
    w = (1 + q * q).sqrt().inverse()
    s, identity = q * w, Polynomial([0, 1])

    @cache
    def plain(k: int) -> Lanes:
        if k == 0:
            return s
        factor = Polynomial([1])
        for order in range(1, k):
            factor = (1 - identity**2) * factor.deriv() - (order + 2) * identity * factor
        return math.prod([w] * (k + 2), start=polynomial(factor.coef.real.tolist(), s))

    return lambda k: plain(k).with_slopes((q, plain(k + 1)))


def window_of(sigmoid: Callable[[Lanes], Derivatives], y: Lanes, r: Lanes) -> Derivatives:
    """The y-derivatives of σ(r + y) + σ(r - y)."""
    rising, falling = sigmoid(r + y), sigmoid(r - y)
    return cache(lambda k: rising(k) - falling(k) if k % 2 else rising(k) + falling(k))


def bump(
    sigmoid: Callable[[Lanes], Derivatives],
    window: Callable[[Lanes, Lanes], Derivatives],
    by_peak: bool,
    shape: Sequence[Lanes],
    frame: Sequence[Lanes],
    x: Sequence[Lanes],
) -> Jet:
    """ψ of the paper. shape: slopes, log sides, centre logits, log sharpness. frame: cell, lo, hi.

    With `by_peak`, it is divided by its value at its centre."""
    n, one = len(x), x[0].tape.lift(1)
    a, log_sides, logits = [one, *shape[: n - 1]], shape[n - 1 : 2 * n - 1], shape[2 * n - 1 : -1]
    cell, lo, hi = frame[:n], frame[n : 2 * n], frame[2 * n :]
    p = shape[-1].exp()
    axes = [dict(enumerate(a))]
    for j in range(1, n):
        later = {k: -a[j] * a[k] for k in (0, *range(j + 1, n))}
        axes.append({j: total([one, *(s * s for s in a[j + 1 :])]), **later})
    offset = [x[k] - (lo[k] + 0.5 * (logits[k].tanh() + 1) * (hi[k] - lo[k])) for k in range(n)]
    weights = [{k: p * b * cell[k].inverse() for k, b in beta.items()} for beta in axes]
    halves = [
        0.5 * p * log_side.exp() * total(b * b for b in beta.values()).sqrt()
        for beta, log_side in zip(axes, log_sides, strict=True)
    ]
    windows = [
        window(total(w * offset[k] for k, w in weight.items()), half)
        for weight, half in zip(weights, halves, strict=True)
    ]
    top = 2 * one
    if by_peak:
        top = 1 + sigmoid(p * (2 * total(sigmoid(half)(0) for half in halves) - (2 * n - 1)))(0)
    factor = top.inverse()

    def inner(group: Axes) -> Lanes:
        return total(
            g(len(group)) * (p * math.prod(weight[k] for k in group))
            for g, weight in zip(windows, weights, strict=True)
            if all(k in weight for k in group)
        )

    outer = sigmoid(inner(()) - (2 * n - 1) * p)
    return compose(lambda k: factor * outer(k) if k else factor * outer(0) + factor, inner)


def gaussian(shape: Sequence[Lanes], frame: Sequence[Lanes], x: Sequence[Lanes]) -> Jet:
    """SPINN's node. shape: shift of the centre, log width. frame: 1/cell, home, whether it moves."""
    n = len(x)
    density, home, moves = frame[:n], frame[n : 2 * n], frame[-1]
    curvature = [-d * d * (-2 * shape[-1]).exp() for d in density]
    offset = [x[k] - (home[k] + moves * shape[k]) for k in range(n)]
    value = (0.5 * total(c * d * d for c, d in zip(curvature, offset, strict=True))).exp()

    def inner(group: Axes) -> Lanes:
        k = group[0]
        if group == (k,):
            return curvature[k] * offset[k]
        return curvature[k] if group == (k, k) else value.tape.lift(0)

    return compose(lambda _: value, inner)


BUMPS: dict[str, tuple[Callable[..., Derivatives], Callable[..., Derivatives]]] = {
    "tanh": (neuron, window),
    "erf": (erf_neuron, partial(window_of, erf_neuron)),
    "algebraic": (algebraic_neuron, partial(window_of, algebraic_neuron)),
}
# name: (formula, numbers in a unit's shape, numbers in its frame), the counts given the dimension
UNITS: dict[str, tuple[Callable[..., Jet], Callable[[int], int], Callable[[int], int]]] = {
    **{
        name + " by peak" * by_peak: (partial(bump, *parts, by_peak), lambda n: 3 * n, lambda n: 3 * n)
        for name, parts in BUMPS.items()
        for by_peak in (False, True)
    },
    "gaussian": (gaussian, lambda n: n + 1, lambda n: 2 * n + 1),
}
