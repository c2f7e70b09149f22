"""A problem: pointwise relations between the coordinates and the jet of the unknowns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Add, Expr, Symbol

from bumpcli.arrays import Array, stream
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.parts import Bodies
from bumpcli.geometry.places import Inside, Wall, lattice
from bumpcli.geometry.regions import Region
from bumpcli.geometry.shapes import Shape
from bumpcli.limits import MESHED
from bumpcli.problems.balance import BalanceLaw
from bumpcli.problems.datasets import DataSet
from bumpcli.problems.expressions.chart import Chart
from bumpcli.problems.expressions.scope import Aggregate, Scope
from bumpcli.problems.expressions.symbols import Formula, Slot, Symbols
from bumpcli.problems.inputs import InputFunction, Spline
from bumpcli.problems.materials import Materials
from bumpcli.problems.statements import Statements


@dataclass(frozen=True, eq=False)
class Relation:
    """residual = 0 at a place. If `periodic` names an axis, the jet is its difference across it."""

    label: str
    text: str
    residual: Expr
    symbols: Symbols
    place: Inside
    periodic: int | None = None
    fitted: tuple[Symbol, ...] = ()

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        return self.symbols.slots_in(self.residual)

    @cached_property
    def variables(self) -> list[Symbol]:
        return [*map(self.symbols.jet, self.slots), *self.fitted]

    @cached_property
    def slopes(self) -> list[Expr]:
        """Each is taken of just the terms that have its variable: there may be hundreds of both."""
        terms = [(term, term.free_symbols) for term in Add.make_args(self.residual)]
        return [
            Add(*(term.diff(variable) for term, used in terms if variable in used))
            for variable in self.variables
        ]

    @cached_property
    def linear(self) -> bool:
        return not any(slope.free_symbols & set(self.variables) for slope in self.slopes)

    @cached_property
    def formula(self) -> Formula:
        """Rows: the residual, then its slope in each slot, then in each fitted constant."""
        return Formula(self.residual, *self.slopes)

    @property
    def interior(self) -> bool:
        return not self.place.fixed and not isinstance(self.place, Wall)

    def order(self, axis: int, unknown: int | None = None) -> int:
        return max((a.count(axis) for u, a in self.slots if unknown in (None, u)), default=0)


@dataclass(frozen=True)
class Values:
    """A table: points (dim, rows) and, per unknown, values that are NaN where not given."""

    x: Array
    fields: Mapping[int, Array]


@dataclass(frozen=True)
class Eigenvalue:
    name: str
    symbol: Symbol  # the equations are linear in it
    count: int
    near: complex | None
    squared: bool  # whether it is the square of what the user named
    imaginary: Symbol | None = None  # if it is complex; `symbol` is then its real part

    def named(self, values: Array) -> list[Any]:
        """From the symbol's values to the user's."""
        if self.squared:
            values = np.sqrt(values + 0j) if self.imaginary else np.sign(values) * np.sqrt(np.abs(values))
        return values.tolist()

    def at(self, value: complex) -> dict[Symbol, Any]:
        parts = {self.symbol: np.float64(value.real)}
        return parts | {self.imaginary: np.float64(value.imag)} if self.imaginary else parts


@dataclass(frozen=True)
class Quantity:
    """A number to report: an expression in aggregates over a place, or in values at a point."""

    name: str
    expression: Expr
    aggregates: Mapping[Symbol, Aggregate]
    place: Inside

    @staticmethod
    def symbol_of(name: str) -> Symbol:
        """What stands for one in those after it."""
        return Symbol(f"[{name}]")


ADDED = "added"  # the label of a relation that the user did not write
MEASURE = Symbol("measure[]")  # of the place over which a relation is a mean


@dataclass(frozen=True, eq=False)
class Problem:
    """All that training may know. The exact solution is kept apart, in `Truth`."""

    name: str
    symbols: Symbols
    region: Region
    equations: tuple[Relation, ...]
    conditions: tuple[Relation, ...]
    guesses: Mapping[Symbol, float] = field(default_factory=dict)
    data: Values | None = None
    input: InputFunction | None = None
    readings: Array | None = None  # of the input function, once one is chosen
    integrals: tuple[Relation, ...] = ()  # conditions whose residual is zero in the mean over their place
    materials: Materials | None = None
    eigenvalue: Eigenvalue | None = None
    quantities: tuple[Quantity, ...] = ()
    copies: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)  # tables, for the run folder
    meshes: Mapping[str, Path] = field(default_factory=dict)  # files to copy there, by their new names
    notes: Sequence[str] = ()  # how each table was read
    unused_shapes: Sequence[str] = ()
    start: Mapping[int, Expr] = field(default_factory=dict)  # for some unknowns, where Newton's method starts
    given_chart: Chart | None = None
    laws: tuple[BalanceLaw, ...] = ()  # the equations again, with their fluxes in sight
    statements: Statements | None = None
    # Why the file has no one meaning. That is refused, except in a run folder, which must always open.
    ambiguities: Sequence[str] = ()
    dataset: DataSet | None = None  # of inputs and their solutions
    readings_taken: Sequence[str] = ()  # warnings: which meaning was given to words that have another
    names: Scope | None = None  # all that the file declares, in the user's own coordinates
    parts: Sequence[Bodies] = ()  # its cad shapes

    @cached_property
    def chart(self) -> Chart:
        return self.given_chart or Chart(self.symbols)

    @property
    def coupled(self) -> bool:
        """Whether some fields stand for unknowns of time alone, or for integrals."""
        return any(equation.label == ADDED for equation in self.equations)

    @cached_property
    def sizing(self) -> list[int]:
        """The equations that tell how large the unknowns are: all but those that only keep a field level."""
        return [k for k, own in enumerate(self.equations) if own.label != ADDED or len(own.slots) > 1]

    @cached_property
    def vectors(self) -> list[list[int]]:
        """Runs of unknowns whose divergence, or a derivative of it, stands in an equation."""
        dim = len(self.space)
        runs = [list(range(first, first + dim)) for first in range(len(self.unknowns) - dim + 1)]
        return [run for run in runs if dim > 1 and any(self._diverges(run, e) for e in self.equations)]

    def _diverges(self, run: list[int], equation: Relation) -> bool:
        slopes = dict(zip(equation.slots, equation.slopes, strict=False))
        first = {slopes.get((u, (axis,))) for u, axis in zip(run, self.space, strict=True)}
        second = ((u, tuple(sorted((self.space[0], axis)))) for u, axis in zip(run, self.space, strict=True))
        return (len(first) == 1 and None not in first) or all(slot in slopes for slot in second)

    @cached_property
    def multipliers(self) -> list[int]:
        """The unknowns that, like a pressure, enter by first derivatives in space beside others' second."""
        slots = {slot for equation in self.equations for slot in equation.slots}
        orders = [{axes for v, axes in slots if v == u} for u in range(len(self.unknowns))]
        gradient = {(axis,) for axis in self.space}
        if len(gradient) < 2 or not any(len(axes) == 2 for _, axes in slots):
            return []
        return [u for u, own in enumerate(orders) if own - {()} == gradient and u not in self.symbols.lumped]

    @property
    def needs_patches(self) -> str | None:
        """What it has that one network cannot solve."""
        features = {
            "a slit": self.region.slits,
            "a coefficient that jumps inside a derivative": self.materials and self.materials.kinked,
            "an unknown that jumps": self.materials and self.materials.laws,
            "an eigenvalue": self.eigenvalue,
            "an integral as a condition": self.integrals,
            "an unbounded axis or an end that moves": self.chart.mapped,
            "an unknown of time alone, or an integral inside a relation": self.coupled,
            "a guess": self.start,
        }
        return next((name for name, has in features.items() if has), None)

    @cached_property
    def pickers(self) -> list[Shape]:
        """The shapes that pick parts of walls."""
        places = [r.place for r in self.conditions + self.integrals] + [q.place for q in self.quantities]
        return list({n: s for p in places if isinstance(p, Wall) for n, s in p.pickers.items()}.values())

    def zone(self, x: Array) -> Array | None:
        """Each point's material, if there are several."""
        return self.materials.zone(x) if self.materials else None

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.symbols.coordinate_names

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.symbols.unknowns

    @property
    def domain(self) -> Box:
        return self.region.domain

    @property
    def dim(self) -> int:
        return len(self.coordinates)

    @property
    def time(self) -> int | None:
        return self.symbols.time

    @property
    def space(self) -> list[int]:
        return list(self.symbols.normals)

    @property
    def relations(self) -> tuple[Relation, ...]:
        return self.equations + self.conditions

    @property
    def determined(self) -> bool:
        """Whether the equations tie the fields down between the measurements."""
        return len(self.equations) >= len(self.unknowns)

    @cached_property
    def interior(self) -> Inside:
        return Inside(self.region)

    @cached_property
    def boundary(self) -> Wall:
        return Wall(self.region)

    @cached_property
    def _matches(self) -> dict[Slot, Relation]:
        return {}

    @cached_property
    def formula(self) -> Callable[[Expr], Formula]:
        """Compiles each expression once."""
        return cache(Formula)

    def uses(self, symbol: Symbol) -> bool:
        """Whether it stands in an equation, a condition or the law of a jump."""
        laws = (law for own in self.materials.laws.values() for law in own) if self.materials else ()
        residuals = (relation.residual for relation in (*self.relations, *self.integrals))
        return any(own.has(symbol) for own in (*residuals, *(law.continuous for law in laws)))

    def match(self, slot: Slot) -> Relation:
        """The relation `this derivative = a given value`, for measurements and for handing over."""
        if slot not in self._matches:
            symbol = self.symbols.jet(slot)
            self._matches[slot] = Relation("data", str(symbol), symbol, self.symbols, self.interior)
        return self._matches[slot]

    def order(self, axis: int, unknown: int | None = None) -> int:
        """An unknown of time alone may have its equation at a wall."""
        walls = (
            [c for c in self.conditions if axis not in c.place.fixed]
            if unknown in self.symbols.lumped
            else []
        )
        return max(
            (r.order(axis, unknown) for r in (*self.equations, *(walls if axis == self.time else ()))),
            default=0,
        )

    def given(self, readings: Array) -> "Problem":
        return replace(self, readings=readings)

    @cached_property
    def _spline(self) -> Spline:
        assert self.input and self.readings is not None
        return self.input.spline(self.readings)

    def for_seed(self, seed: int) -> "Problem":
        """With one input function drawn, if it has any."""
        return self.given(self.input.draw(stream(seed, "input"), 1)[0]) if self.input else self

    def known(self, x: Array, normal: Array | None = None) -> dict[Symbol, Any]:
        """The values of every symbol but the unknowns, with the first guesses for fitted constants."""
        values: dict[Symbol, Any] = dict(zip(self.symbols.coordinates, x, strict=True))
        if normal is not None:
            values |= {symbol: normal[axis] for axis, symbol in self.symbols.normals.items()}
        if self.input and self.readings is not None:
            values |= {symbol: self._spline(x, axes) for symbol, axes in self.symbols.given.items()}
        if self.eigenvalue:
            values |= self.eigenvalue.at(1)
        return values | {symbol: np.float64(guess) for symbol, guess in self.guesses.items()}

    def pilot(self, place: Inside, count: int = 400) -> tuple[Array, Array]:
        """Evenly spread points and their normals, the same for every seed."""
        count = count if self.dim <= MESHED else max(1, round(count / max(1.0, place.sides)))
        return place.scatter(lambda count: self.domain.at(lattice(self.dim, count)), count)

    def rows_at(self, relation: Relation, x: Array, normal: Array, level: Array) -> Array:
        """The relation's residual and slopes where each unknown is at its `level`, with no derivatives."""
        state = {self.symbols.jet(s): np.float64(0 if s[1] else level[s[0]]) for s in relation.slots}
        return relation.formula(self.known(x, normal) | state, x.shape[1])

    def describe(self, x: Array) -> str:
        x = np.array(
            [self.chart.stretches[k].at(v) if k in self.chart.stretches else v for k, v in enumerate(x)]
        )
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.coordinates, x, strict=True))


@dataclass(frozen=True)
class Truth:
    """What a run is scored against. Nothing that trains receives one."""

    exact: Mapping[int, Expr] = field(default_factory=dict)
    table: Values | None = None
    on_patches: bool = False  # whether a close solve on patches stands in for the table
