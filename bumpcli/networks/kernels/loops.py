"""The loops around the formulas: for each unit in a range, one vector sweep over a range of points.

Arrays are C-ordered with points along the last axis. A slot is (output, derivative), and c holds one
coefficient per slot and point. With u the sum of the units and θ the table of their weights:

    jet        out[slot, point] += ∂^α u
    basis      out[unit, output, point] = Σ_slots c ∂(∂^α u)/∂height
    jacobian   out[unit, weight, point] = Σ_slots c ∂(∂^α u)/∂θ
    gradient   out[unit, weight] = the Jacobian, summed over the points

`tanh` maps the `channels` x of a layer's input to those of its output; `tanh_adjoint` maps c back again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from bumpcli.networks.kernels.channels import OWN, SHARED
from bumpcli.networks.kernels.formulas import UNITS, Axes, compose, neuron
from bumpcli.networks.kernels.lanes import Lanes, Tape, total

Slot = tuple[int, Axes]


class Spec(NamedTuple):
    """Everything that a kernel is specialised on."""

    mode: str
    unit: str
    bits: int
    dim: int
    outputs: int
    slots: tuple[Slot, ...]


class Sweep:
    """Emits the loop over points, and the loads and stores inside it."""

    def __init__(self, tape: Tape, start: Any, stop: Any, stride: Any) -> None:
        self.tape, self.builder = tape, tape.builder
        self.start, self.stop, self.stride = start, stop, stride

    @contextmanager
    def points(self) -> Iterator[None]:
        builder, width = self.builder, self.tape.width
        step = cgutils.intp_t(width)
        with cgutils.for_range_slice(builder, self.start, self.stop, step) as (self.point, _):
            left = builder.trunc(builder.sub(self.stop, self.point), cgutils.int32_t)
            lane = ir.Constant(ir.VectorType(cgutils.int32_t, width), list(range(width)))
            self.mask = builder.icmp_signed("<", lane, self.tape.splat(left))
            yield

    def at(self, array: Any, row: Any, length: Any, column: Any) -> Any:
        row, length, column = (cgutils.intp_t(v) if isinstance(v, int) else v for v in (row, length, column))
        return self.builder.gep(array, [self.builder.add(self.builder.mul(row, length), column)])

    def row(self, table: Any, unit: Any, length: int) -> list[Lanes]:
        numbers = (self.builder.load(self.at(table, unit, length, k)) for k in range(length))
        return [Lanes(self.tape, self.tape.splat(number), False) for number in numbers]

    def read(self, array: Any, rows: int) -> list[Lanes]:
        places = (self.at(array, k, self.stride, self.point) for k in range(rows))
        return [self.tape.load(place, self.mask) for place in places]

    def write(self, array: Any, values: Sequence[Lanes], unit: Any = 0) -> None:
        size = self.builder.mul(self.stride, cgutils.intp_t(len(values)))
        block = self.at(array, unit, size, 0)
        for k, value in enumerate(values):
            self.tape.store(value, self.at(block, k, self.stride, self.point), self.mask)


def emit(spec: Spec, builder: Any, arguments: Sequence[Any]) -> None:
    first, last, start, stop, stride, table, frame, x, c, out = arguments
    # Spread over several registers, a vector hides their latency; but a reverse sweep needs them all.
    width = (1024 if spec.mode == "jet" else 512) // spec.bits
    sweep = Sweep(Tape(builder, spec.bits, width), start, stop, stride)
    with cgutils.for_range_slice(builder, first, last, cgutils.intp_t(1)) as (unit, _):
        if spec.unit == "neuron":
            emit_layer(spec, sweep, unit, builder.sdiv(stride, last), table, x, c, out)
        else:
            emit_unit(spec, sweep, unit, table, frame, x, c, out)


def emit_unit(spec: Spec, sweep: Sweep, unit: Any, table: Any, frame: Any, x: Any, c: Any, out: Any) -> None:
    tape, slots = sweep.tape, spec.slots
    formula, shape_size, frame_size = UNITS[spec.unit]
    weights = sweep.row(table, unit, shape_size(spec.dim) + spec.outputs)
    shape, heights = weights[: -spec.outputs], weights[-spec.outputs :]
    fixed = sweep.row(frame, unit, frame_size(spec.dim))

    def functional(point: list[Lanes], coefficients: list[Lanes]) -> Lanes:
        jet, parts = formula(shape, fixed, point), defaultdict(list)
        for coefficient, (u, axes) in zip(coefficients, slots, strict=True):
            parts[u].append(coefficient * jet(axes))
        return total(heights[u] * total(terms) for u, terms in parts.items())

    if spec.mode == "gradient":
        sums = summed_gradient(sweep, functional, [(x, spec.dim), (c, len(slots))], weights)
        for k, lanes in enumerate(sums):
            arguments = tape.scalar(0), lanes.value
            summed = tape.call("vector.reduce.fadd", *arguments, returns=tape.scalar)
            summed.fastmath.add("reassoc")
            sweep.builder.store(summed, sweep.at(out, unit, len(weights), k))
        return
    with sweep.points():
        point = sweep.read(x, spec.dim)
        if spec.mode == "jet":
            jet, so_far = formula(shape, fixed, point), sweep.read(out, len(slots))
            pairs = zip(so_far, slots, strict=True)
            sweep.write(out, [old + heights[u] * jet(axes) for old, (u, axes) in pairs])
        else:
            seeds = {functional(point, sweep.read(c, len(slots))): tape.lift(1)}
            sweep.write(out, tape.gradient(seeds, heights if spec.mode == "basis" else weights), unit)


def summed_gradient(
    sweep: Sweep, function: Callable[..., Lanes], arrays: list[tuple[Any, int]], weights: list[Lanes]
) -> list[Lanes]:
    """The loop's reverse sweep stops at values that are the same for all points, and sums there.

    The rest of it is done once, after the loop, on a second tracing that has the same nodes.
    """
    tape, builder, sums = sweep.tape, sweep.builder, {}
    before_loop = builder.block
    with sweep.points():
        arguments = [sweep.read(*array) for array in arrays]
        first = len(tape.nodes)
        output = function(*arguments)
        places = {node: k for k, node in enumerate(tape.nodes)}
        for node, adjoint in tape.sweep({output: tape.lift(1)}, to_the_end=False).items():
            if not node.varies and (node.slopes or node in weights):
                running = cgutils.alloca_once(builder, tape.vector)
                with builder.goto_block(before_loop):
                    builder.store(tape.lift(0).value, running)
                builder.store((Lanes(tape, builder.load(running), True) + adjoint).value, running)
                sums[places[node]] = running
    nothing = tape.lift(0)
    shift = len(tape.nodes) - first
    function(*([nothing] * rows for _, rows in arrays))
    seeds = {
        tape.nodes[k + shift * (k >= first)]: Lanes(tape, builder.load(running), True)
        for k, running in sums.items()
    }
    return tape.gradient(seeds, weights)


def emit_layer(spec: Spec, sweep: Sweep, row: Any, length: Any, table: Any, x: Any, c: Any, out: Any) -> None:
    """One row of each channel. The table's row holds the coefficients within the shared channel."""
    own, shared = ([axes for kind, axes in spec.slots if kind == wanted] for wanted in (OWN, SHARED))
    mix, (x, c, out) = sweep.row(table, row, len(shared)), (sweep.at(a, row, length, 0) for a in (x, c, out))
    with sweep.points():
        before = sweep.read(x, len(own) + bool(shared))
        inner = dict(zip(own, before, strict=False)) | dict.fromkeys(shared, sweep.tape.lift(0))
        outer = neuron(inner[()])
        jet = compose(outer, inner.__getitem__)
        after = list(map(jet, own))
        if shared:
            bent = (weight * jet(axes) for weight, axes in zip(mix, shared, strict=True) if len(axes) > 1)
            after.append(total([outer(1) * before[-1], *bent]))
        if spec.mode == "tanh_adjoint":
            pairs = zip(sweep.read(c, len(after)), after, strict=True)
            after = sweep.tape.gradient({value: seed for seed, value in pairs}, before)
        sweep.write(out, after)
