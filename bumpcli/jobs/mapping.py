"""A problem that was written in Python, as the data of a problem file and the tables that go with it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.errors import InputError, located
from bumpcli.jobs.compose import compose, compose_for, problem_path
from bumpcli.jobs.groups import CONF
from bumpcli.problems.documents import Document, parse_document, read_document
from bumpcli.problems.geometry.boxes import Box
from bumpcli.problems.problem import Problem
from bumpcli.problems.reader import read_problem
from bumpcli.problems.tables.given import Columns, Function, columns_of, is_table
from bumpcli.runs.config import Job, checked

FILE = "problem.yaml"
FRAME = "domain", "parameters", "constants", "unknowns", "shapes", "region", "coordinates"
SAMPLES = 2_000  # of a function that is given as data or as a reference
USUAL = 1e-6  # the tolerance, if the call sets none
SHARE = 0.1  # of the tolerance, for the table that stands for a function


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
        return json.dumps(value, default=plain, ensure_ascii=False).replace("Infinity", "inf")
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
                shapes[name] = {**entry, "polygon": f"<the {name}>"}
        return parse_document(
            as_json(found | {key: own for key, own in (("tables", tables), ("shapes", shapes)) if own})
        )

    def tables(self, document: Document, tolerance: float) -> dict[str, Columns]:
        """`document` is ours, with any overrides."""
        if self.pending:
            frame = read_problem(
                {key: document[key] for key in FRAME if key in document}, FILE, Path(), given=self.given
            )[0]
        for file, (value, column, kind) in self.pending.items():
            with located(file.strip("<>").removeprefix("the ")):
                if column is None:
                    self.given[file] = _measured(frame, value)
                elif callable(value) and not hasattr(value, "shape"):
                    function = Function(value, frame.coordinates)
                    axes = [frame.coordinates.index(name) for name in function.names]
                    box = Box(frame.domain.lo[axes], frame.domain.hi[axes])
                    self.given[file] = function.sampled(column, box, max(SHARE * tolerance, 1e-12), kind)
                else:
                    self.given[file] = columns_of(value, frame.coordinates, [column], frame.domain)
        return self.given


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


def job_for(problem: Any, overrides: Sequence[str]) -> tuple[Job, dict[str, Columns] | None]:
    """From a mapping, a path or a built-in name. Also gives the tables that came from Python."""
    if isinstance(problem, Mapping):
        written = Written(problem)
        config = compose_for(written.document, Path(FILE), overrides)
        tolerance = checked("trainer.tolerance", config["trainer"]["tolerance"], optional=True) or USUAL
        given = written.tables(config["problem"], tolerance)
        return Job.of(config, given=given), given
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a problem is a mapping, a path or a built-in name, not {problem!r:.60}.")
    if (
        path := problem_path(name := os.fspath(problem), [])
    ).parent == CONF / "problem" and name == path.stem:
        return Job.of(compose([f"problem={name}", *overrides])), None
    return Job.of(compose_for(read_document(path), path, overrides)), None
