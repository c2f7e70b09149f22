"""A problem that was written in Python, as the data of a problem file and the tables that go with it."""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.components import LABEL, OBJECT
from bumpcli.errors import InputError, located
from bumpcli.geometry.boxes import Box
from bumpcli.groups import CONF
from bumpcli.jobs.compose import compose, compose_for, problem_path
from bumpcli.jobs.starts import following
from bumpcli.problems import table_uses
from bumpcli.problems.documents import Document, parse_document, read_document
from bumpcli.problems.problem import Problem
from bumpcli.problems.reader import read_problem
from bumpcli.problems.tables.given import Columns, columns_of, is_table, real_numbers
from bumpcli.problems.tables.sampling import Function
from bumpcli.runs.config import Job, checked_key

FILE = "problem.yaml"
FRAME = "domain", "parameters", "constants", "unknowns", "shapes", "region", "coordinates"
SAMPLES = 2_000  # of a function that is given as data or as a reference
USUAL = 1e-6  # the tolerance, if the call sets none
SHARE = 0.1  # of the tolerance, for the table that stands for a function
TEXT_OR_INFINITY = re.compile(r'(?P<text>"(?:[^"\\]|\\.)*")|Infinity')  # in JSON


def as_json(value: Any) -> str:
    def plain(own: Any) -> Any:
        if isinstance(own, np.generic | np.ndarray):
            return own.tolist()
        if isinstance(own, complex | os.PathLike):
            return repr(own) if isinstance(own, complex) else os.fspath(own)
        if isinstance(own, Mapping):
            return dict(own)
        raise InputError(
            f"{own!r:.60} is not a number, text or a list. A function, an array or a DataFrame may stand "
            "under tables, define, data and reference, and for a polygon."
        )

    try:
        text = json.dumps(value, default=plain, ensure_ascii=False)
        return TEXT_OR_INFINITY.sub(lambda found: found["text"] or "inf", text)
    except (TypeError, ValueError, RecursionError) as error:
        raise (
            error if isinstance(error, InputError) else InputError(f"this cannot be read: {error}.")
        ) from None


@dataclass
class Written:
    """Each table gets a name in place of a path. The columns of all but the outlines come later, once the
    settings are known."""

    problem: Mapping[str, Any]
    given: dict[str, Columns] = field(default_factory=dict)
    pending: dict[str, tuple[Any, str | None, str]] = field(default_factory=dict)

    def _entries(self, key: str) -> dict[str, Any]:
        return dict(own) if isinstance(own := self.problem.get(key), Mapping) else {}

    @cached_property
    def document(self) -> Document:
        found, tables, shapes = dict(self.problem), self._entries("tables"), self._entries("shapes")
        functions = {name: own for name, own in self._entries("define").items() if callable(own)}
        if functions:
            found["define"] = {name: own for name, own in found["define"].items() if name not in functions}
        for name, entry in (tables := tables | functions).items():
            entry = dict(entry) if isinstance(entry, Mapping) and "file" in entry else {"file": entry}
            if is_table(entry["file"]) or isinstance(entry["file"], Mapping):
                column, kind = str(entry.get("column", name)), str(entry.get("interpolation", "smooth"))
                self.pending[f"<{name}>"] = entry["file"], column, kind
                tables[name] = entry | {"file": f"<{name}>"}
        for key in ("data", "reference"):
            if is_table(found.get(key)) or isinstance(found.get(key), Mapping):
                self.pending[f"<the {key}>"], found[key] = (found[key], None, ""), f"<the {key}>"
        for name, entry in shapes.items():
            if isinstance(entry, Mapping) and is_table(corners := entry.get("polygon")):
                axes = entry.get("axes") or [
                    own for own in self._entries("domain") if own not in ("t", "time")
                ]
                with located(f"shapes.{name}"):
                    self.given[f"<the {name}>"] = columns_of(corners, axes[:2], ())
                    _refuse_gaps(self.given[f"<the {name}>"], axes[:2])
                shapes[name] = {**entry, "polygon": f"<the {name}>"}
        return _parsed(found | {key: own for key, own in (("tables", tables), ("shapes", shapes)) if own})

    def tables(self, document: Document, tolerance: float) -> dict[str, Columns]:
        """`document` is ours, with any overrides. The entry of each function's table gains its error."""
        if not self.pending:
            return self.given
        outline = {key: document[key] for key in FRAME if key in document}
        frame = read_problem(outline, FILE, Path(), given=self.given)[0]
        functions: dict[str, Function] = {}
        for file, (value, column, _) in self.pending.items():
            with located(file.strip("<>").removeprefix("the ")):
                if column is None:
                    self.given[file] = _measured(frame, value)
                elif callable(value) and not hasattr(value, "shape"):
                    functions[file] = Function(value, frame.coordinates)
                    self.given[file] = _placeholder(functions[file], column, frame)
                else:
                    self.given[file] = columns_of(value, frame.coordinates, [column], frame.domain)
        factors = cache(partial(_factors, document, dict(self.given)))
        for file, function in functions.items():
            name, (_, column, kind) = file.strip("<>"), self.pending[file]
            assert column is not None
            box, is_factor = _box(function, frame), partial(lambda name: name in factors(), name)
            with located(name):
                self.given[file], error = function.sampled(column, box, SHARE * tolerance, kind, is_factor)
            document["tables"][name].setdefault("error", min(1.0, float(f"{error:.1e}")))
        return self.given


def _parsed(problem: dict[str, Any]) -> Document:
    """As a problem file is, whose reader mends quotes and spaces and finds numbers. A path is spared that."""
    paths = list(_paths(problem))
    document = parse_document(as_json(_replaced(problem, dict.fromkeys((keys for keys, _ in paths), "path"))))
    for keys, path in paths:
        if "${" in path:
            raise InputError(f"{'.'.join(map(str, keys))}: a path may not hold ${{...}}.")
    return _replaced(document, {tuple(str(key).strip() for key in keys): path for keys, path in paths})


def _paths(value: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each path in a problem, and the keys that lead to it."""
    if isinstance(value, Mapping) and len(keys) < 3:
        for key, own in value.items():
            yield from _paths(own, (*keys, key))
    elif isinstance(value, str | os.PathLike) and value:
        match keys:
            case (
                ("data" | "reference",)
                | ("dataset", "file")
                | ("tables", _)
                | ("tables", _, "file")
                | ("shapes", _, "mesh" | "cad" | "polygon")
            ):
                yield keys, os.fspath(value)


def _replaced(value: Any, changes: Mapping[tuple[str, ...], str]) -> Any:
    if not changes or () in changes:
        return changes.get((), value)
    return {
        key: _replaced(own, {keys[1:]: new for keys, new in changes.items() if keys[0] == key})
        for key, own in value.items()
    }


def _refuse_gaps(corners: Columns, axes: Sequence[str]) -> None:
    if any(np.isnan(real_numbers(corners[axis], axis)).any() for axis in axes if axis in corners):
        raise InputError(
            "a corner is NaN or masked. An outline has no gaps; make each loop a shape of its own."
        )


def _box(function: Function, frame: Problem) -> Box:
    axes = [frame.coordinates.index(name) for name in function.names]
    return Box(frame.domain.lo[axes], frame.domain.hi[axes])


def _placeholder(function: Function, column: str, frame: Problem) -> Columns:
    """A table of ones, with which the problem can be read before the function is sampled."""
    box = _box(function, frame)
    corners = np.meshgrid(*np.transpose([box.lo, box.hi]), indexing="ij")
    return dict(zip(function.names, corners, strict=True)) | {column: np.ones_like(corners[0])}


def _factors(document: Document, given: Mapping[str, Columns]) -> set[str]:
    """If the placeholders will not do to read the problem, every table is taken for a factor."""
    try:
        problem = read_problem({k: v for k, v in document.items() if k != "file"}, FILE, Path(), given=given)[
            0
        ]
    except InputError:
        return set(document["tables"])
    return table_uses.factors(problem)


def _measured(frame: Problem, value: Any) -> Columns:
    """A function gives the unknowns in order, or by name."""
    names = frame.symbols.names
    if not callable(value):
        return columns_of(value, frame.coordinates, names)
    function, x = Function(value, frame.coordinates), frame.pilot(frame.interior, SAMPLES)[0]
    values = function(x[[frame.coordinates.index(name) for name in function.names]])
    if not isinstance(values, Mapping):
        if len(names) > 1 and (not hasattr(values, "__len__") or len(values) != len(names)):
            raise InputError(f"the function must give each of {', '.join(names)}, in order or by name.")
        values = dict(zip(names, values if len(names) > 1 else [values], strict=True))
    return dict(zip(frame.coordinates, x, strict=True)) | dict(values)


def job_for(
    problem: Any,
    overrides: Sequence[str],
    folders: Sequence[Path] = (),
    objects: Mapping[str, Any] | None = None,
) -> tuple[Job, dict[str, Columns] | None]:
    """From a mapping, a path or a built-in name. Also gives the tables that came from Python.

    `objects` are components that Python has made already, by their keys."""
    given = None
    if isinstance(problem, Mapping):
        written = Written(problem)
        config = compose_for(written.document, Path(FILE), overrides, folders)
        tolerance = checked_key("trainer.tolerance", config["trainer"]["tolerance"]) or USUAL
        given = written.tables(config["problem"], tolerance)
    elif not isinstance(problem, str | os.PathLike):
        raise InputError(f"a problem is a mapping, a path or a built-in name, not {problem!r:.60}.")
    elif (path := problem_path(name := os.fspath(problem), folders)) == CONF / "problem" / f"{name}.yaml":
        config = compose([f"problem={name}", *overrides], folders)
    else:
        config = compose_for(read_document(path), path, overrides, folders)
    for key, own in (objects or {}).items():
        group, _, member = key.partition(".")
        for override in (own for own in overrides if not member and own.lstrip("+").startswith(f"{group}.")):
            raise InputError(
                f"{override.partition('=')[0]} cannot act on a {group} that is given as an object."
            )
        config[group] = config[group] | {member: _entry_for(own)} if member else _entry_for(own)
    return Job.of(following(config), given=given, objects=objects), given


def _entry_for(own: Any) -> dict[str, str]:
    """A module's entry has a digest of it, so that no other module's run is taken for its own."""
    kind = own if inspect.isroutine(own) else type(own)
    entry = {LABEL: kind.__name__, OBJECT: f"{kind.__module__}.{kind.__qualname__}"}
    if hasattr(own, "named_parameters"):
        from torch.nn.parameter import is_lazy

        state = [(name, value) for name, value in own.state_dict().items() if not is_lazy(value)]
        text = repr(own) + repr([(name, value.tolist()) for name, value in state if hasattr(value, "tolist")])
        entry["digest"] = hashlib.sha256(text.encode()).hexdigest()[:16]
    return entry
