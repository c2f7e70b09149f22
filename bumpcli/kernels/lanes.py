"""SIMD arithmetic that emits LLVM instructions, with a tape for reverse-mode derivatives.

A formula written on `Lanes` becomes straight-line vector code, so a kernel never depends on the
auto-vectoriser. LLVM then shares common subexpressions, hoists what is constant in a loop, and
drops the slopes that no derivative uses.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

FLAGS = ("contract", "nsz")
VECTOR_BITS = 1024  # LLVM splits each vector over several registers, which hides their latency


class Lanes:
    """One vector value, and its slope with respect to each value that it was made from."""

    def __init__(self, tape: Tape, value: Any, slopes: Sequence[tuple[Lanes, Number]] = ()) -> None:
        self.tape, self.value, self.slopes = tape, value, slopes
        tape.nodes.append(self)

    def with_slopes(self, *slopes: tuple[Lanes, Number]) -> Lanes:
        """The same value, with derivatives known in closed form in place of the recorded ones."""
        return Lanes(self.tape, self.value, slopes)

    def _apply(self, name: str, other: Lanes, left: Number, right: Number) -> Lanes:
        value = getattr(self.tape.builder, name)(self.value, other.value, flags=FLAGS)
        return Lanes(self.tape, value, [(self, left), (other, right)])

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
        root = Lanes(self.tape, self.tape.call("sqrt", self.value))
        return root.with_slopes((self, 0.5 * root.inverse()))

    def below(self, bound: Number, then: Number, otherwise: Number) -> Lanes:
        """`then` where self < bound, else `otherwise`. It records no slopes."""
        lift, builder = self.tape.lift, self.tape.builder
        test = builder.fcmp_ordered("<", self.value, lift(bound).value)
        return Lanes(self.tape, builder.select(test, lift(then).value, lift(otherwise).value))

    def exp(self) -> Lanes:
        """exp x = 2^k exp(x - k log 2), with a Taylor polynomial for the second factor.

        x is clamped so that the product of two results neither overflows nor goes subnormal.
        """
        tape, builder = self.tape, self.tape.builder
        limit, degree, mantissa, bias = (40, 6, 23, 127) if tape.bits == 32 else (200, 12, 52, 1023)
        x = self.below(-limit, -limit, self)
        x = tape.lift(limit).below(x, limit, x)
        magic = 1.5 * 2**mantissa + bias  # adding it leaves k + bias in the low bits
        shifted = x * (1 / math.log(2)) + magic
        k = shifted - magic
        rest = x - k * 0.693359375 - k * (math.log(2) - 0.693359375)
        integers = ir.VectorType(ir.IntType(tape.bits), tape.width)
        places = ir.Constant(integers, [mantissa] * tape.width)
        power = builder.shl(builder.bitcast(shifted.value, integers), places)
        series = polynomial([1 / math.factorial(n) for n in range(degree + 1)], rest)
        result = series * Lanes(tape, builder.bitcast(power, tape.vector))
        return result.with_slopes((self, result))

    def tanh(self) -> Lanes:
        result = 1 - 2 * ((2 * self).exp() + 1).inverse()
        return result.with_slopes((self, 1 - result * result))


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

    def __init__(self, builder: Any, bits: int) -> None:
        self.builder, self.bits, self.width = builder, bits, VECTOR_BITS // bits
        self.scalar = ir.FloatType() if bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(self.scalar, self.width)
        self.nodes: list[Lanes] = []

    def lift(self, number: Number) -> Lanes:
        if isinstance(number, Lanes):
            return number
        return Lanes(self, ir.Constant(self.vector, [float(number)] * self.width))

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
        return Lanes(self, self.call("masked.load", *arguments, suffix=".p0"))

    def store(self, lanes: Lanes, pointer: Any, mask: Any) -> None:
        pointer = self.builder.bitcast(pointer, self.vector.as_pointer())
        arguments = lanes.value, pointer, cgutils.int32_t(4), mask
        self.call("masked.store", *arguments, returns=ir.VoidType(), suffix=".p0")

    def gradient(self, output: Lanes, inputs: Sequence[Lanes]) -> list[Lanes]:
        """d output / d input, lane by lane, by one reverse sweep."""
        adjoints = {output: self.lift(1)}
        for node in self.nodes[::-1]:
            if node in adjoints:
                for parent, slope in node.slopes:
                    part = adjoints[node] * slope
                    adjoints[parent] = adjoints[parent] + part if parent in adjoints else part
        return [adjoints.get(node, self.lift(0)) for node in inputs]
