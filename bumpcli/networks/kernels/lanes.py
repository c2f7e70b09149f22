"""SIMD arithmetic that emits LLVM instructions, with a tape for reverse-mode derivatives.

A formula written on `Lanes` becomes straight-line vector code, so a kernel never depends on the
auto-vectoriser. LLVM then shares common subexpressions, hoists what is constant in a loop, and
drops the slopes that no derivative uses.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

FLAGS = ("contract", "nsz", "reassoc")
ERF_SATURATES = 6.0  # beyond this, erf is 1 to rounding


class Lanes:
    """One vector value, and its slope with respect to each value that it was made from.

    It `varies` if it, or one of those slopes, depends on the points.
    """

    def __init__(
        self, tape: Tape, value: Any, varies: bool, slopes: Sequence[tuple[Lanes, Number]] = ()
    ) -> None:
        self.tape, self.value, self.varies, self.slopes = tape, value, varies, slopes
        tape.nodes.append(self)

    def with_slopes(self, *slopes: tuple[Lanes, Number]) -> Lanes:
        """The same value, with derivatives known in closed form in place of the recorded ones."""
        return Lanes(self.tape, self.value, self.varies, slopes)

    def _apply(self, name: str, other: Lanes, left: Number, right: Number) -> Lanes:
        value = getattr(self.tape.builder, name)(self.value, other.value, flags=FLAGS)
        return Lanes(self.tape, value, self.varies or other.varies, [(self, left), (other, right)])

    def _call(self, name: str) -> Lanes:
        return Lanes(self.tape, self.tape.call(name, self.value), self.varies)

    def __add__(self, other: Number) -> Lanes:
        return self._apply("fadd", self.tape.lift(other), 1, 1)

    def __sub__(self, other: Number) -> Lanes:
        return self._apply("fsub", self.tape.lift(other), 1, -1)

    def __mul__(self, other: Number) -> Lanes:
        other = self.tape.lift(other)
        return self._apply("fmul", other, other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Lanes:
        return self.tape.lift(other) - self

    def __neg__(self) -> Lanes:
        return self * -1

    def inverse(self) -> Lanes:
        result = self.tape.lift(1)._apply("fdiv", self, 0, 0)
        return result.with_slopes((self, -result * result))

    def sqrt(self) -> Lanes:
        root = self._call("sqrt")
        return root.with_slopes((self, 0.5 * root.inverse()))

    def __abs__(self) -> Lanes:
        """It records no slopes."""
        return self._call("fabs")

    def below(self, bound: Number, then: Number, otherwise: Number) -> Lanes:
        """`then` where self < bound, else `otherwise`. It records no slopes."""
        others, builder = [self.tape.lift(v) for v in (bound, then, otherwise)], self.tape.builder
        test = builder.fcmp_ordered("<", self.value, others[0].value)
        chosen = builder.select(test, others[1].value, others[2].value)
        return Lanes(self.tape, chosen, any(v.varies for v in (self, *others)))

    def exp(self) -> Lanes:
        """exp x = 2^k 2^f for a whole k and |f| ≤ ½, with a polynomial for the second factor.

        x is clamped so that the product of two results neither overflows nor goes subnormal.
        """
        tape, builder = self.tape, self.tape.builder
        limit, degree, mantissa = (58, 5, 23) if tape.bits == 32 else (290, 11, 52)
        power = self * (1 / math.log(2))
        power = power.below(-limit, -limit, power)
        power = tape.lift(limit).below(power, limit, power)
        k = power._call("rint")
        fit = Chebyshev.interpolate(np.exp2, degree, [-0.5, 0.5]).convert(kind=Polynomial)
        series = polynomial(fit.coef.real.tolist(), power - k)
        integers = ir.VectorType(ir.IntType(tape.bits), tape.width)
        shifted = builder.fadd(k.value, tape.lift(1.5 * 2**mantissa).value)  # k, in the low bits
        places = ir.Constant(integers, [mantissa] * tape.width)
        exponent = builder.shl(builder.bitcast(shifted, integers), places)
        scaled = builder.add(builder.bitcast(series.value, integers), exponent)
        result = Lanes(tape, builder.bitcast(scaled, tape.vector), self.varies)
        return result.with_slopes((self, result))

    def tanh(self) -> Lanes:
        result = 1 - 2 * ((2 * self).exp() + 1).inverse()
        return result.with_slopes((self, 1 - result * result))

    def erf(self) -> Lanes:
        """1 - exp(-x²) erfcx |x|, where erfcx is a polynomial in t = (|x| - 2) / (|x| + 2). No slopes."""
        from scipy.special import erfcx

        degree, top = (9 if self.tape.bits == 32 else 21), (ERF_SATURATES - 2) / (ERF_SATURATES + 2)
        fit = Chebyshev.interpolate(lambda t: erfcx(2 * (1 + t) / (1 - t)), degree, [-1, top])
        size = abs(self).below(ERF_SATURATES, abs(self), ERF_SATURATES)
        series = polynomial(
            fit.convert(kind=Polynomial).coef.real.tolist(), (size - 2) * (size + 2).inverse()
        )
        tail = (-size * size).exp() * series
        return self.below(0, tail - 1, 1 - tail)


Number = Lanes | float


def polynomial(coefficients: Sequence[float], x: Lanes) -> Lanes:
    """Horner's rule; the constant term comes first."""
    result = x.tape.lift(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def total(terms: Iterable[Any]) -> Any:
    """A sum with no leading zero."""
    first, *rest = terms
    return sum(rest, first)


class Tape:
    """The values of one kernel, in the order in which they were made."""

    def __init__(self, builder: Any, bits: int, width: int) -> None:
        self.builder, self.bits, self.width = builder, bits, width
        self.scalar = ir.FloatType() if bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(self.scalar, self.width)
        self.nodes: list[Lanes] = []

    def lift(self, number: Number) -> Lanes:
        if isinstance(number, Lanes):
            return number
        return Lanes(self, ir.Constant(self.vector, [float(number)] * self.width), False)

    def call(self, name: str, *arguments: Any, returns: Any = None, suffix: str = "") -> Any:
        signature = ir.FunctionType(returns or self.vector, [a.type for a in arguments])
        full_name = f"llvm.{name}.v{self.width}f{self.bits}{suffix}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, full_name)
        return self.builder.call(function, arguments)

    def splat(self, scalar: Any) -> Any:
        vector = ir.Constant(ir.VectorType(scalar.type, self.width), ir.Undefined)
        first = self.builder.insert_element(vector, scalar, cgutils.int32_t(0))
        zeros = ir.Constant(ir.VectorType(cgutils.int32_t, self.width), None)
        return self.builder.shuffle_vector(first, vector, zeros)

    def load(self, pointer: Any, mask: Any) -> Lanes:
        """Consecutive numbers; zero in the lanes that are masked out."""
        pointer = self.builder.bitcast(pointer, self.vector.as_pointer())
        arguments = pointer, cgutils.int32_t(4), mask, self.lift(0).value
        return Lanes(self, self.call("masked.load", *arguments, suffix=".p0"), True)

    def store(self, lanes: Lanes, pointer: Any, mask: Any) -> None:
        pointer = self.builder.bitcast(pointer, self.vector.as_pointer())
        arguments = lanes.value, pointer, cgutils.int32_t(4), mask
        self.call("masked.store", *arguments, returns=ir.VoidType(), suffix=".p0")

    def sweep(self, seeds: Mapping[Lanes, Lanes], to_the_end: bool = True) -> dict[Lanes, Lanes]:
        """Reverse-mode adjoints, lane by lane. It may stop at the first values that do not vary."""
        adjoints = dict(seeds)
        for node in self.nodes[::-1]:
            if node in adjoints and (to_the_end or node.varies):
                for parent, slope in node.slopes:
                    part = adjoints[node] * slope
                    adjoints[parent] = adjoints[parent] + part if parent in adjoints else part
        return adjoints

    def gradient(self, seeds: Mapping[Lanes, Lanes], inputs: Sequence[Lanes]) -> list[Lanes]:
        adjoints = self.sweep(seeds)
        return [adjoints.get(node, self.lift(0)) for node in inputs]
