"""Read the names of a problem's coordinates and unknowns."""

import re

from sympy import Symbol

from bumpcli import limits
from bumpcli.errors import InputError, located
from bumpcli.problems.documents import Document, section
from bumpcli.problems.expressions.complexes import J
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.expressions.symbols import MAX_ORDER, TIMES, Symbols
from bumpcli.problems.expressions.tensors import Vector
from bumpcli.problems.expressions.tokens import IMAGINARY


def written_out(document: Document) -> tuple[Document, dict[str, list[str]]]:
    """With each vector of coordinates replaced by its components. Also gives those, by the vector's name."""
    domain, vectors = {}, {}
    for name, entry in section(document, "domain", dict).items():
        with located(f"domain.{name}"):
            if isinstance(entry, dict):
                if (
                    set(entry) != {"count", "range"}
                    or not isinstance(entry["count"], int)
                    or entry["count"] < 1
                ):
                    raise InputError("many coordinates are written as {count: 10, range: [-1, 1]}.")
                limits.require(entry["count"], limits.COORDINATES, "coordinates")
                vectors[name] = [f"{name}{k + 1}" for k in range(entry["count"])]
            for own in vectors.get(name, [name]):
                if own in domain:
                    raise InputError(f"the name '{own}' is already in use.")
                domain[own] = entry["range"] if name in vectors else entry
    return (document | {"domain": domain} if vectors else document), vectors


def _is_made_of(name: str, others: list[str], most: int = MAX_ORDER) -> bool:
    return not name or (
        most > 0
        and any(name.startswith(own) and _is_made_of(name[len(own) :], others, most - 1) for own in others)
    )


def read_symbols(document: Document) -> Symbols:
    domain, parameters = (list(section(document, key, dict)) for key in ("domain", "parameters"))
    with located("domain"):
        if not domain:
            raise InputError("give the coordinates and their bounds, as in domain: {x: [0, 1], t: [0, 5]}.")
        names = [checked_name(name) for name in domain + parameters]
        limits.require(len(set(names) - set(TIMES)), limits.COORDINATES, "coordinates")
        for name in names:
            others = [other for other in (*names, "n") if other != name]
            if name == "n" or _is_made_of(name, others) or ("_" in name and name in names[: len(domain)]):
                raise InputError(
                    f"'{name}' cannot be a coordinate: u_{name} would not say which derivative is meant."
                )
    unknowns = section(document, "unknowns", list)
    written = repr(
        [document.get(key) for key in ("constants", "define", "equations", "conditions", "eigenvalue")]
    )
    is_complex = any(IMAGINARY.fullmatch(word) for word in re.findall(r"[\w.]+", written))
    is_complex |= str(section(document, "eigenvalue", dict).get("complex")).lower() == "true"
    with located("unknowns"):
        limits.require(len(unknowns), limits.UNKNOWNS, "unknowns")
        stems, arguments = zip(
            *(re.sub(r"\s(?=\W)|(?<=\W)\s", "", str(u)).partition("(")[::2] for u in unknowns or "u"),
            strict=True,
        )
        symbols = Symbols(names[: len(domain)], [*map(checked_name, stems)], names[len(domain) :], is_complex)
        for k, (stem, own) in enumerate(zip(stems, arguments, strict=True)):
            if own and (symbols.time is None or own != f"{names[symbols.time]})"):
                raise InputError(
                    f"write {stem} alone for a field, or {stem}(t) for an unknown of time alone."
                )
            symbols.lumped |= {*range(k * (1 + is_complex), (k + 1) * (1 + is_complex))} if own else set()
    return symbols


def scope_of(symbols: Symbols, vectors: dict[str, list[str]]) -> Scope:
    scope = Scope(symbols, vectors=vectors)
    for name, own in vectors.items():
        with located("domain"):
            scope.declare(name, Vector(map(Symbol, own)))
    for symbol in symbols.coordinates:
        scope.declare(symbol.name, symbol)
    jets = [symbols.jet((u, ())) for u in range(len(symbols.unknowns))]
    values = [a + J * b for a, b in zip(jets[::2], jets[1::2], strict=True)] if symbols.is_complex else jets
    for name, value in zip(symbols.names, values, strict=True):
        with located("unknowns"):
            scope.declare(name, value)
    return scope
