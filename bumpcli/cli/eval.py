"""`bump eval`: a run's solution at points or on a grid, streamed to a file."""

import argparse
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.cli.folders import add_run, opened
from bumpcli.errors import InputError, unknown, warn
from bumpcli.geometry.boxes import Box
from bumpcli.problems.problem import Problem
from bumpcli.problems.tables.files import open_table
from bumpcli.problems.tables.table import BLOCK_ROWS
from bumpcli.runs.evaluation import Evaluator
from bumpcli.runs.export import SUFFIXES, export, export_series, export_surface
from bumpcli.runs.scoring import grid
from bumpcli.runs.surface import Solid, as_drawn
from bumpcli.system.text import guesses_encoding

SURFACE_EDGES = 60  # across a solid
Columns = dict[str, Array]
Points = Iterator[tuple[Columns, Array]]


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("bump eval", description="Evaluate a run's solution.")
    add_run(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--points", type=Path, help="a table with a column for each coordinate")
    where.add_argument("--grid", help="points per axis of a regular grid: 101, or 101,51")
    where.add_argument("--surface", action="store_true", help="a solid's surface, as triangles for ParaView")
    parser.add_argument("--out", type=Path, required=True, help=f"a file ending in {', '.join(SUFFIXES)}")
    add_choices(parser)
    more = "further columns: derivatives, defined names or expressions, such as u_x,sigma,mises(sigma)"
    parser.add_argument("--fields", "--derivatives", default="", help=more)
    parser.add_argument("--residuals", action="store_true", help="add left - right of each equation")
    return parser


def add_choices(parser: argparse.ArgumentParser) -> None:
    """For runs that hold more than one solution."""
    parser.add_argument("--input", type=Path, help="an operator's input function: a table with columns x,f")
    parser.add_argument("--mode", type=int, help="of an eigenvalue problem, from 1; by default the first")


def chosen(options: argparse.Namespace) -> Evaluator:
    evaluator = Evaluator.of(opened(options))
    if options.input:
        evaluator = evaluator.given_table(options.input)
    if options.mode is not None:
        evaluator = evaluator.mode(options.mode)
    if evaluator.needs_input:
        raise InputError("this run is an operator: give its input function with --input FILE.csv.")
    return evaluator


def main(arguments: list[str]) -> int:
    options = parser().parse_args(arguments)
    if options.out.suffix.lower() not in SUFFIXES:
        raise unknown("file type", options.out.suffix, SUFFIXES)
    if any(path and path.resolve() == options.out.resolve() for path in (options.points, options.input)):
        raise InputError(f"--out would replace the input {options.out}; choose another name.")
    evaluator = chosen(options)
    problem = evaluator.problem
    asked = [*problem.unknowns, *_listed(options.fields)]
    names = list(dict.fromkeys(column for name in asked for column in evaluator.columns(name)))
    if options.surface:
        return _surface(evaluator, names, options.out)
    counts = _counts(options.grid, problem) if options.grid else None
    notes: list[str] = []
    source = _source(problem, options.points, counts, notes)
    rows = outside = 0
    for _, x in source():  # a first pass finds every mistake before anything is written
        rows, outside = rows + x.shape[1], outside + int(np.sum(~problem.region.touches(x)))

    if options.points and guesses_encoding(options.points):
        warn(f"{options.points} is not Unicode. Its numbers are safe; its text is read as Windows-1252.")

    def blocks(points: Points) -> Iterator[Columns]:
        for columns, x in points:
            results = evaluator.values(x, names) | (evaluator.residuals(x) if options.residuals else {})
            results |= {"outside": 1 * ~problem.region.touches(x)} if outside else {}
            yield {f"{name}_input" if name in results else name: c for name, c in columns.items()} | results

    if options.out.suffix.lower() == ".pvd":
        frames, axes, shape = _frames(problem, counts)
        export_series(options.out, ((time, blocks(points)) for time, points in frames), axes, shape)
    else:
        export(options.out, blocks(source()), rows, problem.coordinates, counts)
    if outside:
        warn(
            f"{outside:,} of {rows:,} points lie outside the region. "
            "The column 'outside' marks them; their values mean nothing."
        )
    print(*notes, f"Wrote {rows:,} points to {options.out}", sep="\n")
    return 0


def _listed(text: str) -> list[str]:
    """A comma parts them, unless it is within brackets. So does a space between two names."""
    found, depth = [""], 0
    for character in re.sub(r"(?<=\w)\s+(?=\w)", ",", text) if "(" not in text else text:
        depth += (character in "([") - (character in ")]")
        found[-1:] = [found[-1], ""] if character == "," and not depth else [found[-1] + character]
    return [own.strip() for own in found if own.strip()]


def _surface(evaluator: Evaluator, names: list[str], out: Path) -> int:
    """With three unknowns or more, the first three are also one vector, to deform the surface by."""
    problem = evaluator.problem
    if out.suffix.lower() not in (".vtu", ".vtk"):
        raise InputError("a surface is written as .vtu or .vtk.")
    x, faces = Solid(as_drawn(problem, evaluator.solution), SURFACE_EDGES).surface()
    columns = dict(zip(problem.coordinates, x, strict=True)) | evaluator.values(x, names)
    if len(first := problem.unknowns[:3]) == 3 and not problem.symbols.is_complex:
        columns[f"[{','.join(first)}]"] = np.column_stack([columns[name] for name in first])
    export_surface(out, columns, [problem.coordinates[k] for k in problem.space], faces)
    print(f"Wrote {len(faces):,} triangles to {out}")
    return 0


def _counts(text: str, problem: Problem) -> list[int]:
    words = re.split("[,x]", text.strip("[]").replace(" ", ""))
    if len(words) not in (1, problem.dim) or not all(
        re.fullmatch("0*[1-9][0-9]{0,17}", word) for word in words
    ):
        raise InputError(
            f"--grid takes one positive count, or one for each of {', '.join(problem.coordinates)}; "
            f"not '{text}'."
        )
    counts = [int(word) for word in words] * (problem.dim // len(words))
    limits.require_grid(math.prod(counts), "Give fewer along some axes, or a table of points with --points.")
    return counts


def _grid(problem: Problem, box: Box, counts: list[int]) -> Points:
    for start in range(0, math.prod(counts), BLOCK_ROWS):
        x = grid(box, counts, start, min(start + BLOCK_ROWS, math.prod(counts)))
        yield dict(zip(problem.coordinates, x, strict=True)), x


def _frames(
    problem: Problem, counts: list[int] | None
) -> tuple[list[tuple[float, Points]], list[str], list[int]]:
    """The grid at each time, or else value of the first parameter; its other axes, and their counts."""
    axis = next(iter(problem.symbols.parameters), None) if problem.time is None else problem.time
    if counts is None or axis is None or problem.dim == 1:
        raise InputError(
            "an animation (.pvd) needs --grid, and a problem in space and in time or a parameter."
        )
    box, along = problem.domain, np.arange(problem.dim) == axis
    one = np.where(along, 1, counts).tolist()
    frames = [
        (time, _grid(problem, Box(np.where(along, time, box.lo), np.where(along, time, box.hi)), one))
        for time in np.linspace(box.lo[axis], box.hi[axis], counts[axis]).tolist()
    ]
    others = np.flatnonzero(~along)
    return frames, [problem.coordinates[k] for k in others], [counts[k] for k in others]


def _source(
    problem: Problem, points: Path, counts: list[int] | None, notes: list[str]
) -> Callable[[], Points]:
    """Each reading of a table leaves its account in `notes`."""

    def read() -> Points:
        if counts is None:
            table = open_table(points, problem.coordinates, others=problem.symbols.names)
            for block in table.blocks():
                yield block.columns, np.stack([block.columns[name] for name in problem.coordinates])
            notes[:] = [table.reading]
            return
        yield from _grid(problem, problem.domain, counts)

    return read
