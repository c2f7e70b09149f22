"""Turn a problem file's document into a Problem, naming the entry of any mistake."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.problems import checks
from bumpcli.problems.documents import KEYS, Document
from bumpcli.problems.expressions.algebra import number
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.parser import as_float, constant, parse, parse_value
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.expressions.symbols import Symbols
from bumpcli.problems.expressions.tokens import IMAGINARY
from bumpcli.problems.geometry.boxes import Box
from bumpcli.problems.geometry.drawing import ShapeReader, alike
from bumpcli.problems.geometry.reader import interval, read_region
from bumpcli.problems.geometry.shapes import Shape
from bumpcli.problems.inputs import InputFunction
from bumpcli.problems.materials import Jumps, within
from bumpcli.problems.problem import Eigenvalue, Problem, Truth, Values
from bumpcli.problems.relations import RelationReader
from bumpcli.problems.tables.functions import KINDS, KnownTable
from bumpcli.problems.tables.table import Block, Table

MOST_COORDINATES = 5


def read_problem(document: Document, name: str, folder: Path, saved: bool = False) -> tuple[Problem, Truth]:
    """`name` is how messages refer to the file. Tables are in `folder`, which is a run's if `saved`."""
    for key in document:
        if key not in KEYS:
            raise InputError(f"{name}: {unknown('key', key, KEYS)}")
    with located(name, ", "):
        reader = Reader(document, folder, saved)
        problem = reader.problem(Path(name).stem)
        checks.check(problem)
        return problem, reader.truth(problem)


class Reader:
    """It declares the file's names, in the order in which they may use each other."""

    def __init__(self, document: Document, folder: Path, saved: bool) -> None:
        self.document, self.folder, self.copies = document, folder, dict[str, dict[str, Array]]()
        self.notes: list[str] = []
        self.meshes: dict[str, Path] = {}
        self.scope = Scope(self._symbols())
        self._declare_unknowns()
        for name, value in self.section("constants", dict).items():
            with located(f"constants.{name}"):
                real, imaginary = (number(as_float(part)) for part in parts(parse(value, self.scope)))
                self.scope.declare(name, real + J * imaginary)
        bounds = []
        for key in ("domain", "parameters"):
            for name, value in self.section(key, dict).items():
                with located(f"{key}.{name}"):
                    bounds.append(interval(value, self.scope))
        self.domain = Box(*np.array(bounds).T.copy())
        self.region = read_region(document.get("region"), self._shapes(saved), self.domain, self.scope)
        self.jumps = Jumps(self.scope.symbols, self.region)
        self.scope.derivative = self.jumps.derivative
        self.guesses: dict[Symbol, float] = {}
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

    def section(self, key: str, kind: Any) -> Any:
        value: Any = self.document.get(key)
        if kind is list and isinstance(value, str):
            return [value]
        if value is not None and not isinstance(value, kind):
            wanted = "a list" if kind is list else "names with values, such as {a: 1}"
            raise InputError(f"{key}: expected {wanted}, not {value!r:.60}.")
        with located(key):
            limits.require(len(value or ()), limits.SHAPES if key == "shapes" else limits.ENTRIES, "entries")
        return value or kind()

    def _symbols(self) -> Symbols:
        domain, parameters = (list(self.section(key, dict)) for key in ("domain", "parameters"))
        with located("domain"):
            if not domain or len(domain + parameters) > MOST_COORDINATES:
                raise InputError(
                    "give 1 to 5 coordinates, parameters included, as in domain: {x: [0, 1], t: [0, 5]}."
                )
            names = [checked_name(name) for name in domain + parameters]
            for name in names:
                others = [other for other in (*names, "n") if other != name]
                spellings = {"".join(p) for count in (2, 3, 4) for p in product(others, repeat=count)}
                if name == "n" or name in spellings or ("_" in name and name in names[: len(domain)]):
                    raise InputError(
                        f"'{name}' cannot be a coordinate: u_{name} would not say which derivative is meant."
                    )
        unknowns = self.section("unknowns", list)
        written = repr([self.document.get(key) for key in ("constants", "define", "equations", "conditions")])
        is_complex = any(IMAGINARY.fullmatch(word) for word in re.findall(r"[\w.]+", written))
        with located("unknowns"):
            limits.require(len(unknowns), limits.UNKNOWNS, "unknowns")
            unknowns = [checked_name(u) for u in unknowns or "u"]
        return Symbols(names[: len(domain)], unknowns, names[len(domain) :], is_complex)

    def _declare_unknowns(self) -> None:
        symbols = self.scope.symbols
        for symbol in symbols.coordinates:
            self.scope.declare(symbol.name, symbol)
        jets = [symbols.jet((u, ())) for u in range(len(symbols.unknowns))]
        values = (
            [a + J * b for a, b in zip(jets[::2], jets[1::2], strict=True)] if symbols.is_complex else jets
        )
        for name, value in zip(symbols.names, values, strict=True):
            with located("unknowns"):
                self.scope.declare(name, value)

    def _read(self, file: str, required: Sequence[str], optional: Sequence[str] = ()) -> Block:
        table = Table(table_path(self.folder, file), required, optional, self.scope.symbols.names)
        block = table.read()
        self.notes.append(table.reading)
        return block

    def _shapes(self, saved: bool) -> dict[str, Shape]:
        shapes = {}
        for index, (name, entry) in enumerate(self.section("shapes", dict).items()):

            def outline(file: str, names: list[str], index: int = index) -> Array:
                columns = self.copies[f"outline_{index}.csv"] = self._read(file, names).columns
                return np.column_stack([columns[name] for name in names])

            def find(file: str, index: int = index) -> Path:
                path = self.meshes[mesh_name(index, file)] = table_path(self.folder, file)
                return path

            with located(f"shapes.{name}"):
                if name in ("box", "boundary", "rest"):
                    raise InputError(f"'{name}' has a built-in meaning; choose another name.")
                shapes[name] = ShapeReader(self.domain, self.scope, outline, find, saved).read(entry)
        shapes = alike(shapes, list(self.scope.symbols.normals), self.domain)
        for index, (name, shape) in enumerate(shapes.items()):
            self.scope.shapes[name] = within(name, index, shape, self.scope.symbols)
        return shapes

    def _declare_table(self, name: str, index: int, entry: Any) -> None:
        entry, symbols = {"file": entry} if isinstance(entry, str) else entry, self.scope.symbols
        if not isinstance(entry, dict) or not isinstance(entry.get("file"), str):
            raise InputError("expected a file's path, or {file: ..., column: ..., interpolation: ...}.")
        for key in set(entry) - {"file", "column", "interpolation"}:
            raise unknown("key", key, ("file", "column", "interpolation"))
        if (kind := entry.get("interpolation", KINDS[0])) not in KINDS:
            raise unknown("interpolation", kind, KINDS)
        path, column = table_path(self.folder, entry["file"]), str(entry.get("column", name))
        found = self._read(
            entry["file"], [column], [c for c in symbols.coordinate_names if c != column]
        ).columns
        axes = [k for k, c in enumerate(symbols.coordinate_names) if c in found and c != column]
        if not axes:
            raise InputError(f"{path} has a column for none of {', '.join(symbols.coordinate_names)}.")
        columns = {symbols.coordinate_names[k]: found[symbols.coordinate_names[k]] for k in axes}
        if not np.isfinite(x := np.array([*columns.values()])).all():
            raise InputError(f"{path} has a row with an empty coordinate.")
        self.copies[f"table_{index}.csv"] = columns | {name: found[column]}
        table = KnownTable(name, index, axes, x, found[column], kind)
        self.scope.declare(name, table.function((0,) * len(axes))(*(symbols.coordinates[k] for k in axes)))

    def _eigenvalue(self) -> Eigenvalue | None:
        if not (entry := self.section("eigenvalue", dict)):
            return None
        with located("eigenvalue"):
            for key in set(entry) - {"name", "count", "near"}:
                raise unknown("key", key, ("name", "count", "near"))
            count, symbols = constant(entry.get("count", 1), self.scope), self.scope.symbols
            if "name" not in entry or count < 1 or not count.is_integer():
                raise InputError("give its name and a whole count, as in eigenvalue: {name: E, count: 4}.")
            limits.require(count, limits.EIGENVALUES, "eigenvalues")
            for key in (
                key for key in ("parameters", "fit", "data", "inputs", "quantities") if self.document.get(key)
            ):
                raise InputError(f"it cannot be combined with {key}.")
            if symbols.is_complex:
                raise InputError("complex eigenvalue problems are not supported.")
            symbol = Symbol(checked_name(entry["name"]))
            near = None if entry.get("near") is None else constant(entry["near"], self.scope)
            self.scope.declare(symbol.name, symbol)
        return Eigenvalue(symbol.name, symbol, int(count), near, squared=False)

    def _input(self) -> InputFunction | None:
        entries = self.section("inputs", dict)
        if not entries:
            return None
        (name, entry), *others = entries.items()
        names, keys = self.scope.symbols.coordinate_names, ("of", "length", "scale", "sensors")
        with located(f"inputs.{name}"):
            if others or not isinstance(entry, dict) or not {"of", "length"} <= set(entry):
                raise InputError("declare one input function, as in f: {of: x, length: 0.2}.")
            for key in set(entry) - set(keys):
                raise unknown("key", key, keys)
            if entry["of"] not in names:
                raise unknown("coordinate", entry["of"], names)
            settings = {"scale": 1, "sensors": 100} | entry
            length, scale, count = (constant(settings[key], self.scope) for key in keys[1:])
            if min(length, scale) <= 0 or count < 4:
                raise InputError("length and scale must be positive, with at least 4 sensors.")
            limits.require(count, limits.SENSORS, "sensors")
            axis, symbol = names.index(entry["of"]), Symbol(checked_name(name))
            self.scope.declare(name, symbol)
        self.scope.inputs.add(symbol)
        sensors = np.linspace(self.domain.lo[axis], self.domain.hi[axis], int(count))
        return InputFunction(symbol, axis, sensors, length, scale)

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
        )
        entries = (
            self.section("equations", list),
            self.section("conditions", list),
            self.section("quantities", dict),
        )
        problem = RelationReader(empty, self.scope, self.jumps).read(*entries)
        formulas = repr(
            [
                self.document.get(key)
                for key in ("region", "define", "equations", "conditions", "quantities", "exact")
            ]
        )
        used = set(re.findall(r"\w+", formulas))
        return replace(
            problem,
            data=self._table("data", problem),
            copies=self.copies,
            meshes=self.meshes,
            notes=self.notes,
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
                    f"{path} has no values for {' or '.join(problem.unknowns)} ({self.notes[-1]})."
                )
            if (outside := np.flatnonzero(~self.region.touches(x, slack=1e-3))).size:
                raise InputError(
                    f"{path}, line {block.lines[outside[0]]}: {problem.describe(x[:, outside[0]])} lies "
                    f"outside the region ({outside.size} rows do). Are the units those of the domain?"
                )
        return Values(x, fields)

    def truth(self, problem: Problem) -> Truth:
        entry, symbols = self.document.get("exact"), problem.symbols
        exact: dict[int, Expr] = {}
        if entry is not None and not isinstance(entry, dict):
            if len(symbols.names) > 1:
                raise InputError("exact: give a formula per unknown, as in exact: {u: ..., v: ...}.")
            entry = {symbols.names[0]: entry}
        for name, text in (entry or {}).items():
            with located(f"exact.{name}"):
                if name not in symbols.names:
                    raise unknown("field", name, symbols.names)
                whole, first = self.jumps.plain(parse(text, self.scope)), symbols.names.index(name)
                found = dict(enumerate(parts(whole), 2 * first)) if symbols.is_complex else {first: whole}
                if others := set().union(*(part.free_symbols for part in found.values())) - set(
                    symbols.coordinates
                ):
                    raise InputError(
                        f"it may use only coordinates and constants, not {min(map(str, others))}."
                    )
                checks.require_finite(
                    [*found.values()], problem, *checks.trial_points(problem, problem.interior)
                )
                exact |= found
        return Truth(exact, self._table("reference", problem))


def table_path(folder: Path, file: str) -> Path:
    return folder / file.replace("\\", "/")


def mesh_name(index: int, file: str) -> str:
    """Of the copy in a run folder."""
    return f"mesh_{index}{Path(file).suffix.lower()}"
