"""Turn a problem file's document into a Problem, naming the entry of any mistake."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.parts import bodies_of
from bumpcli.geometry.shapes import Shape
from bumpcli.problems import cad, checks
from bumpcli.problems.datasets import DataSet, read_dataset
from bumpcli.problems.derivatives import Derivatives
from bumpcli.problems.documents import KEYS, Document, section
from bumpcli.problems.domains import HUGE, DomainReader
from bumpcli.problems.drawing import ShapeReader, alike
from bumpcli.problems.eigenvalues import read_eigenvalue
from bumpcli.problems.expressions.algebra import number
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.parser import as_float, constant, parse, parse_value
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.inputs import InputFunction, SampledFunction
from bumpcli.problems.locations import read_region, written_region
from bumpcli.problems.materials import within
from bumpcli.problems.names import read_symbols, scope_of, written_out
from bumpcli.problems.problem import Eigenvalue, Problem, Truth, Values
from bumpcli.problems.relations import RelationReader, periodic_axes
from bumpcli.problems.statements import Unlocated
from bumpcli.problems.tables.files import open_table
from bumpcli.problems.tables.functions import KINDS, KnownTable, Tabulated
from bumpcli.problems.tables.given import Columns, block_of
from bumpcli.problems.tables.table import Block
from bumpcli.system.text import bare_pairs

ON_PATCHES = "patches"  # as a reference, unless a file has this name
SENSORS = {1: 100, 2: 32}  # along each axis of an input function, by how many it has


def read_problem(
    document: Document,
    name: str,
    folder: Path,
    saved: bool = False,
    given: Mapping[str, Columns] | None = None,
) -> tuple[Problem, Truth]:
    """`name` is how messages refer to the file. Tables are in `folder`, which is a run's if `saved`;
    or they are `given`, by the names that stand for their paths."""
    for key in document:
        if key not in KEYS:
            raise InputError(f"{name}: {unknown('key', key, KEYS)}")
    with located(name, ", "):
        reader = Reader(document, folder, saved, given or {})
        problem = reader.problem(Path(name).stem)
        if problem.ambiguities and not saved:
            raise InputError(problem.ambiguities[0])
        checks.check(problem)
        return problem, reader.truth(problem)


class Reader:
    """It declares the file's names, in the order in which they may use each other."""

    def __init__(self, document: Document, folder: Path, saved: bool, given: Mapping[str, Columns]) -> None:
        self.folder, self.saved, self.given = folder, saved, given
        self.copies: dict[str, dict[str, Array]] = {}
        self.meshes: dict[str, Path] = {}
        self.notes: list[str] = []
        self.guesses: dict[Symbol, float] = {}
        self.dataset: DataSet | None = None
        self._declare_constants(self._with_space(document) if cad.lacks_space(document) else document)
        self._declare_region()
        for name, value in self.section("fit", dict).items():
            with located(f"fit.{name}"):
                symbol = Symbol(checked_name(name))
                self.guesses[symbol] = constant(value, self.scope)
                self.scope.declare(name, symbol)
        self.input, self.eigenvalue = self._input(), self._eigenvalue()
        for index, (name, entry) in enumerate(self.section("tables", dict).items()):
            with located(f"tables.{name}"):
                self._declare_table(checked_name(name), index, entry)
        for name, value in self.section("define", dict).items():
            with located(f"define.{name}"):
                self.scope.declare(name, parse_value(value, self.scope))
        self.written = self._unmapped() if self.scope.chart.mapped else (self.scope, self.derivatives)

    def _declare_constants(self, document: Document) -> None:
        self.document, vectors = written_out(document)
        self.section = partial(section, self.document)
        self.scope = scope_of(read_symbols(self.document), vectors)
        for name, value in self.section("constants", dict).items():
            with located(f"constants.{name}"):
                real, imaginary = (number(as_float(part)) for part in parts(parse(value, self.scope)))
                self.scope.declare(name, real + J * imaginary)

    def _with_space(self, document: Document) -> Document:
        """A CAD part brings its own bounds. The shapes are read once in a vast domain, to find them."""
        self._declare_constants(cad.with_space(document, [[-HUGE, HUGE]] * 3))
        vast = Box(np.full(len(self.document["domain"]), -HUGE), np.full(len(self.document["domain"]), HUGE))
        shapes = self._drawn(vast)
        with located("region"):
            region = written_region(document.get("region"), shapes, vast, self.scope)
        return cad.with_space(document, cad.extent(region))

    def _declare_region(self) -> None:
        domain = DomainReader(self.scope, self.section)
        self.domain = domain.read(self.document.get("coordinates"), self._shapes)
        self.start = domain.start
        self._refuse_pairs()
        self.notes.clear()
        region = read_region(self.document.get("region"), self._shapes(self.domain), self.domain, self.scope)
        self.region = replace(region, faces=cad.named_faces(self.section("faces", dict), region, self.scope))
        periodic = periodic_axes(self.section("conditions", list), self.scope)
        self.derivatives = Derivatives(self.scope.symbols, self.region, periodic, bool(self.scope.chart.ends))
        self.scope.derivative = self.derivatives.take

    def _unmapped(self) -> tuple[Scope, Derivatives]:
        """The same names in the user's own coordinates."""
        symbols, definitions = self.scope.symbols, self.section("define", dict)
        derivatives = Unlocated(symbols, self.region, self.derivatives.periodic)
        scope = Scope(symbols, shapes=self.scope.shapes, areas=self.scope.areas, derivative=derivatives.take)
        scope.chart = replace(self.scope.chart, stretches={}, ends=None, rooted=None)
        for name, value in list(self.scope.values.items())[: len(self.scope.values) - len(definitions)]:
            if isinstance(value, Tabulated):
                value = value.func(*(symbols.coordinates[axis] for axis in value.table.axes))
            scope.values[name] = Symbol(name) if name in symbols.coordinate_names else value
        for name, text in definitions.items():
            scope.declare(name, parse_value(text, scope))
        return scope, derivatives

    def _read(self, file: str, required: Sequence[str], optional: Sequence[str] = ()) -> Block:
        if file in self.given:
            return block_of(self.given[file], required, optional)
        table = open_table(table_path(self.folder, file), required, optional, self.scope.symbols.names)
        block = table.read()
        self.notes.append(table.reading)
        return block

    def _seen(self, file: str) -> str:
        """What the table that was read last has."""
        return ", ".join(map(str, self.given[file])) if file in self.given else self.notes[-1]

    def _drawn(self, domain: Box) -> dict[str, Shape]:
        shapes = {}
        for index, (name, entry) in enumerate(self.section("shapes", dict).items()):

            def outline(file: str, names: list[str], index: int = index) -> Array:
                bare = None if file in self.given else bare_pairs(table_path(self.folder, file))
                columns = (
                    self._read(file, names).columns if bare is None else dict(zip(names, bare, strict=True))
                )
                self.copies[f"outline_{index}.csv"] = columns
                return np.column_stack([columns[name] for name in names])

            def find(file: str, index: int = index) -> Path:
                path = self.meshes[mesh_name(self.document, index)] = table_path(self.folder, file)
                return path

            with located(f"shapes.{name}"):
                if name in ("box", "boundary", "rest"):
                    raise InputError(f"'{name}' has a built-in meaning; choose another name.")
                shapes[name] = ShapeReader(domain, self.scope, outline, find, self.saved).read(entry)
        return shapes

    def _shapes(self, domain: Box) -> dict[str, Shape]:
        shapes = alike(self._drawn(domain), list(self.scope.symbols.normals), domain)
        for index, (name, shape) in enumerate(shapes.items()):
            self.scope.shapes[name] = within(name, index, shape, self.scope.symbols)
        return shapes

    def _declare_table(self, name: str, index: int, entry: Any) -> None:
        entry, symbols = {"file": entry} if isinstance(entry, str) else entry, self.scope.symbols
        if not isinstance(entry, dict) or not isinstance(entry.get("file"), str):
            raise InputError("expected a file's path, or {file: ..., column: ..., interpolation: ...}.")
        for key in set(entry) - {"file", "column", "interpolation", "error"}:
            raise unknown("key", key, ("file", "column", "interpolation", "error"))
        if not 0 <= (error := constant(entry.get("error", 0), self.scope)) <= 1:
            raise InputError("error is relative, so it lies between 0 and 1.")
        if (kind := entry.get("interpolation", KINDS[0])) not in KINDS:
            raise unknown("interpolation", kind, KINDS)
        path, column = table_path(self.folder, entry["file"]), str(entry.get("column", name))
        found = self._read(
            entry["file"], [column], [c for c in symbols.coordinate_names if c != column]
        ).columns
        axes = [k for k, c in enumerate(symbols.coordinate_names) if c in found and c != column]
        if not axes:
            names = ", ".join(symbols.coordinate_names)
            raise InputError(f"{path} has a column for none of {names} ({self._seen(entry['file'])}).")
        columns = {symbols.coordinate_names[k]: found[symbols.coordinate_names[k]] for k in axes}
        if not np.isfinite(x := np.array([*columns.values()])).all():
            raise InputError(f"{path} has a row with an empty coordinate.")
        self.copies[f"table_{index}.csv"] = columns | {name: found[column]}
        if any(self.scope.chart.position(k) != symbols.coordinates[k] for k in axes if k in symbols.normals):
            raise InputError("a table cannot run along an unbounded axis, or one whose end moves.")
        table = KnownTable(name, index, axes, x, found[column], kind, error)
        self.scope.declare(name, table.function((0,) * len(axes))(*map(self.scope.chart.position, axes)))

    def _eigenvalue(self) -> Eigenvalue | None:
        entry = self.section("eigenvalue", dict)
        with located("eigenvalue"):
            return read_eigenvalue(entry, self.scope) if entry else None

    def _refuse_pairs(self) -> None:
        chart = self.scope.chart
        refused = {
            "domain: with over five coordinates, it": ("data", "inputs", "tables")
            * (len(self.scope.symbols.coordinates) > limits.MESHED),
            "eigenvalue": ("parameters", "fit", "data", "inputs", "quantities")
            * bool(self.document.get("eigenvalue")),
            "domain: an unbounded axis": ("data", "inputs") * bool(chart.stretches),
            "domain: an end that moves": ("data", "inputs", "shapes", "eigenvalue") * bool(chart.ends),
        }
        for what, keys in refused.items():
            for key in filter(self.document.get, keys):
                raise InputError(f"{what}{': it' * (':' not in what)} cannot be combined with {key}.")

    def _fields(
        self, key: str, scope: Scope, derivatives: Derivatives, also: set[Symbol]
    ) -> Iterator[dict[int, Expr]]:
        """For each unknown that has one, its formula, in two parts if it is complex."""
        entry, symbols = self.document.get(key), self.scope.symbols
        if entry is not None and not isinstance(entry, dict):
            if len(symbols.names) > 1:
                raise InputError(f"{key}: give a formula per unknown, as in {key}: {{u: ..., v: ...}}.")
            entry = {symbols.names[0]: entry}
        for name, text in (entry or {}).items():
            with located(f"{key}.{name}"):
                if name not in symbols.names:
                    raise unknown("field", name, symbols.names)
                whole, first = derivatives.plain(parse(text, scope)), symbols.names.index(name)
                if others := whole.free_symbols - {J, *symbols.coordinates, *also}:
                    raise InputError(
                        f"it may use only coordinates and constants, not {min(map(str, others))}."
                    )
            yield dict(enumerate(parts(whole), 2 * first)) if symbols.is_complex else {first: whole}

    def _input(self) -> InputFunction | None:
        entries, symbols = self.section("inputs", dict), self.scope.symbols
        from_data = self.section("dataset", dict)
        if from_data and not entries:
            raise InputError("dataset: say what its input is a function of, as in inputs: {f: {of: x}}.")
        if not entries:
            return None
        (name, entry), *others = entries.items()
        keys = "of", "length", "scale", "sensors"
        with located(f"inputs.{name}"):
            if (
                others
                or not isinstance(entry, dict)
                or "of" not in entry
                or not (from_data or "length" in entry)
            ):
                raise InputError("declare one input function, as in f: {of: x, length: 0.2}.")
            for key in set(entry) - set(keys):
                raise unknown("key", key, keys)
            names = entry["of"] if isinstance(entry["of"], list) else [entry["of"]]
            for stranger in (of for of in names if of not in symbols.coordinate_names):
                raise unknown("coordinate", stranger, symbols.coordinate_names)
            if len(names) not in SENSORS or len(set(names)) < len(names):
                raise InputError("of names one coordinate, or two different ones, as in of: [x, y].")
            settings = {"length": 1, "scale": 1, "sensors": SENSORS[len(names)]} | entry
            length, scale, count = (constant(settings[key], self.scope) for key in keys[1:])
            if min(length, scale) <= 0 or count < 4:
                raise InputError("length and scale must be positive, with at least 4 sensors.")
            limits.require(count, limits.SENSORS, "sensors")
            limits.require(int(count) ** len(names), limits.SENSORS, f"sensors ({count:g} along each axis)")
            self.scope.declare(name, symbol := Symbol(checked_name(name)))
        symbols.given[symbol], symbols.given_along = (), tuple(map(symbols.coordinate_names.index, names))
        if from_data:
            return self._sampled(symbol, from_data, int(count) if "sensors" in entry else None)
        lines = (np.linspace(self.domain.lo[k], self.domain.hi[k], int(count)) for k in symbols.given_along)
        return InputFunction(symbol, symbols.given_along, tuple(lines), length, scale)

    def _sampled(self, symbol: Symbol, entry: dict[str, Any], sensors: int | None) -> InputFunction:
        symbols = self.scope.symbols
        with located("dataset"):
            if not isinstance(entry.get("file"), str):
                raise InputError(
                    "name its file and its arrays, as in {file: heat.npz, f: initial, u: solutions}."
                )
            path = table_path(self.folder, entry["file"])
            self.dataset = read_dataset(entry, path, symbols, self.region, sensors, self.saved)
        readings = self.dataset.readings
        spread = float(np.sqrt(readings.var(axis=0).mean()))
        return SampledFunction(
            symbol, symbols.given_along, self.dataset.input.lines, np.nan, spread, readings
        )

    def problem(self, name: str) -> Problem:
        empty = Problem(
            name,
            self.scope.symbols,
            self.region,
            (),
            (),
            self.guesses,
            input=self.input,
            eigenvalue=self.eigenvalue,
            given_chart=self.scope.chart,
        )
        entries = (
            self.section("equations", list),
            self.section("conditions", list),
            self.section("quantities", dict),
        )
        problem = RelationReader(empty, (self.scope, self.derivatives), self.written).read(*entries)
        formulas = repr(
            [
                self.document.get(key)
                for key in ("region", "define", "equations", "conditions", "quantities", "exact", "guess")
            ]
        )
        used = {*re.findall(r"\w+", formulas), *self.region.shapes}
        return replace(
            problem,
            data=self._table("data", problem),
            start=self._guess(problem),
            dataset=self.dataset,
            copies=self.copies,
            meshes=self.meshes,
            notes=self.notes,
            names=self.written[0],
            parts=[own for shape in self.scope.shapes.values() if (own := bodies_of(shape.shape))],
            unused_shapes=[name for name in self.scope.shapes if name not in used],
        )

    def _table(self, key: str, problem: Problem) -> Values | None:
        if (file := self.document.get(key)) is None:
            return None
        with located(key):
            if not isinstance(file, str):
                raise InputError("expected the path of a table.")
            path = table_path(self.folder, file)
            block = self._read(file, problem.coordinates, problem.unknowns)
            x = np.stack([block.columns[name] for name in problem.coordinates])
            columns = {u: block.columns.get(name) for u, name in enumerate(problem.unknowns)}
            fields = {u: c for u, c in columns.items() if c is not None and np.isfinite(c).any()}
            if not fields:
                raise InputError(
                    f"{path} has no values for {' or '.join(problem.unknowns)} ({self._seen(file)})."
                )
            if (
                not problem.chart.mapped
                and (outside := np.flatnonzero(~self.region.touches(x, slack=1e-3))).size
            ):
                raise InputError(
                    f"{path}, line {block.lines[outside[0]]}: {problem.describe(x[:, outside[0]])} lies "
                    f"outside the region ({outside.size} rows do). Are the units those of the domain?"
                )
        return Values(x, fields)

    def _guess(self, problem: Problem) -> dict[int, Expr]:
        ends = {problem.symbols.jet((u, ())): own for u, own in self.start.items()}
        given = {
            u: e.xreplace(ends)
            for own in self._fields("guess", self.scope, self.derivatives, set(ends))
            for u, e in own.items()
        }
        with located("guess"):
            checks.require_finite([*given.values()], problem, problem.interior)
        return self.start | given

    def truth(self, problem: Problem) -> Truth:
        """In the user's own coordinates."""
        exact: dict[int, Expr] = {}
        for found in self._fields("exact", *self.written, set()):
            with located(f"exact.{problem.unknowns[min(found)].partition('.')[0]}"):
                if not problem.chart.mapped:
                    checks.require_finite([*found.values()], problem, problem.interior)
            exact |= found
        if self.document.get("reference") != ON_PATCHES or (self.folder / ON_PATCHES).is_file():
            return Truth(exact, self._table("reference", problem))
        if problem.eigenvalue:
            raise InputError("reference: patches cannot score modes, whose signs are free. Leave it out.")
        return Truth(exact, on_patches=True)


def table_path(folder: Path, file: str) -> Path:
    return folder / file.replace("\\", "/")


def mesh_name(document: Document, index: int) -> str:
    """Of the copy of a shape's file in a run folder. Shapes from one STEP file share it."""
    entries = list(document["shapes"].values())
    if "cad" not in (entry := entries[index]):
        return f"mesh_{index}{Path(entry['mesh']).suffix.lower()}"
    return f"part_{[isinstance(own, dict) and own.get('cad') for own in entries].index(entry['cad'])}.step"
