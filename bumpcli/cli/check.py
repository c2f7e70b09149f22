"""`bump check`: show how a problem file is read. Nothing is trained."""

import argparse
import textwrap
from pathlib import Path

import numpy as np
from sympy import Add, Symbol

from bumpcli.errors import InputError, warn, wrapped
from bumpcli.geometry.parts import Part
from bumpcli.geometry.places import Inside, Wall
from bumpcli.jobs.compose import problem_path
from bumpcli.limits import MESHED
from bumpcli.networks.methods.verification import missing_conditions
from bumpcli.problems import audit
from bumpcli.problems.documents import read_document
from bumpcli.problems.expressions.symbols import show
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.reader import read_problem
from bumpcli.problems.tables.functions import Tabulated
from bumpcli.reports.region import draw_region
from bumpcli.system.text import abridged, by_index


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("bump check", description="Show how a problem file is read.")
    parser.add_argument("problem", help="a problem file, or a built-in problem's name")
    parser.add_argument("--out", type=Path, help="the picture; by default outputs/check/NAME.png")
    options = parser.parse_args(arguments)
    path = problem_path(options.problem, [])
    problem, _ = read_problem(read_document(path), path.name, path.parent)
    parts = list({own.part.path: own.part for own in problem.parts}.values())
    if not (problem.equations or problem.data or problem.dataset or parts):
        raise InputError(f"{path.name}, equations: there are none, and no data to fit.")
    _domain(problem)
    relations = (*problem.relations, *problem.integrals)
    for line in dict.fromkeys(f"  {own.label}: {_described(problem, own)}" for own in relations):
        _say(line)
    for expression in problem.materials.continuous if problem.materials else ():
        _say(f"  continuous between the materials: {show(expression)}")
    for law in (law for own in problem.materials.laws.values() for law in own) if problem.materials else ():
        _say(
            f"  where {', '.join(problem.unknowns[u] for u in law.unknowns)} may jump, "
            f"continuous: {show(law.continuous)}"
        )
    for u, formula in problem.start.items():
        _say(f"  start: {problem.unknowns[u]} = {show(formula)}")
    for table in {
        node.table.name: node.table for r in problem.relations for node in r.residual.atoms(Tabulated)
    }.values():
        names = ", ".join(problem.coordinates[k] for k in table.axes)
        form = "regular" if table.on_a_grid else "scattered"
        _say(f"  table {table.name}: {len(table.values)} {form} points in {names}; {table.kind}")
    if (eigenvalue := problem.eigenvalue) is not None:
        which = "lowest" if eigenvalue.near is None else "nearest"
        _say(f"  eigenvalue: the {eigenvalue.count} {which} values of {eigenvalue.name}")
    for quantity in problem.quantities:
        calls = {s: Symbol(f"{a.kind}({show(a.integrand)})") for s, a in quantity.aggregates.items()}
        _say(
            f"  quantity {quantity.name}: {show(quantity.expression.xreplace(calls))}   "
            f"{abridged(_where(problem, quantity.place))}"
        )
    for symbol, guess in problem.guesses.items():
        _say(f"  fit: {symbol}, from {guess:g}")
    for u, values in problem.data.fields.items() if problem.data else ():
        known = values[values == values]
        _say(f"  data: {len(known)} values of {problem.unknowns[u]}, from {known.min():g} to {known.max():g}")
    if dataset := problem.dataset:
        shapes = ", ".join(f"{name} {own.shape}" for name, own in dataset.arrays.items() if "." not in name)
        _say(f"  data set, with the samples first and then the coordinates in order: {shapes}")
    for note in problem.notes:
        _say(f"  {note}")
    for note in audit.steps(problem):
        _say(f"  note: {note}")
    for note in (*missing_conditions(problem), *audit.warnings(problem)):
        warn(note)
    out = options.out or Path("outputs", "check", f"{problem.name}.png")
    if len(problem.space) == 3:
        _solid(problem, out)
    else:
        draw_region(problem, out)
    _say(f"The region, and where each condition holds, are drawn in {out}")
    if parts:
        _parts(problem, parts, out)
    return 0


def _parts(problem: Problem, parts: list[Part], picture: Path) -> None:
    from bumpcli.reports import tables
    from bumpcli.reports.pages.part import body_rows, face_rows, write_part_page

    for part in parts:
        tables.show(body_rows(part), f"The bodies of {part.path.name}")
        tables.show(face_rows(problem, part), f"The faces of {part.path.name}")
    _say(f"To find a face's number, point at it in {write_part_page(problem, parts, picture)}")


def _say(line: str) -> None:
    print(wrapped(line))


def _domain(problem: Problem) -> None:
    chart, spans = problem.chart, []
    for axis, name in enumerate(problem.coordinates):
        lo, hi = (_at(problem, axis, end[axis]) for end in (problem.domain.lo, problem.domain.hi))
        spans.append(f"{name} in [{lo}, {hi}]")
    _say(f"{', '.join(problem.symbols.named)} on {abridged(spans)}" + f", {chart.body}" * bool(chart.power))
    for own in chart.stretches.values():
        _say(
            f"  {own.name} has the length {own.length:g}. "
            f"Below, it is the solver's, and {own.name.upper()} is yours."
        )
    if chart.ends:
        mapped = (f"{name} = {show(chart.position(k))}" for k, name in enumerate(problem.coordinates))
        _say(f"  Below, the coordinates are the solver's. Yours are {', '.join(mapped)}.")


def _at(problem: Problem, axis: int, value: float) -> str:
    """In the user's own coordinate."""
    chart = problem.chart
    if (own := chart.stretches.get(axis)) is not None:
        far = value in own.ends and value not in own.core
        return f"{own.at(value) * (np.inf if far else 1):g}"
    return (
        show(chart.position(axis).subs(problem.symbols.coordinates[axis], value))
        if chart.ends
        else f"{value:g}"
    )


def _solid(problem: Problem, out: Path) -> None:
    from bumpcli.patches.cutters import cutters_of
    from bumpcli.patches.quadrature import measure
    from bumpcli.reports.solid import draw_solid

    cutters, places = [] if problem.parts else cutters_of(problem), dict[str, Inside]()
    groups: dict[str, list[Relation]] = {}
    for condition in problem.conditions:
        groups.setdefault(", ".join(_where(problem, condition.place)), []).append(condition)
    if cutters:
        _say(f"  volume: {measure(cutters, problem.interior):.6g}")
    for where, (first, *others) in groups.items():
        labels = ", ".join(dict.fromkeys(condition.label for condition in (first, *others)))
        places[f"{textwrap.shorten(labels, 44)}\n{textwrap.shorten(where, 44)}"] = first.place
        if cutters and isinstance(first.place, Wall):
            _say(f"  area: {measure(cutters, first.place):.6g} on {where} ({labels})")
    draw_solid(problem, places, out)


def _described(problem: Problem, relation: Relation) -> str:
    if relation.periodic in problem.space and problem.materials:
        return f"the two ends of {problem.coordinates[relation.periodic]} meet as materials do"
    if relation.periodic is not None:
        return f"{show(relation.residual)} is equal at both ends of {problem.coordinates[relation.periodic]}"
    kind = "linear" if relation.linear else "nonlinear"
    where = [kind, *["in the mean"] * (relation in problem.integrals), *_where(problem, relation.place)]
    text = show(relation.residual)
    if problem.dim > MESHED:
        text = abridged(sorted(map(show, Add.make_args(relation.residual)), key=by_index), " + ")
    return f"{text.replace('+ -', '- ')} = 0   ({abridged(where)})"


def _where(problem: Problem, place: Inside) -> list[str]:
    where, fixed = [], dict(place.fixed)
    if isinstance(place, Wall):
        fixed |= [place.plane] if place.plane else []
        where = ["the rest" if place.without else place.owner or "the boundary"]
        where += [f"inside({name})" for name in place.pickers]
    where += [f"{problem.coordinates[axis]} = {_at(problem, axis, value)}" for axis, value in fixed.items()]
    return where + [
        f"{lo:g} < {problem.coordinates[axis]} < {hi:g}" for axis, (lo, hi) in place.bounds.items()
    ]
