"""Read the names of a problem's coordinates and unknowns."""

import re
from itertools import product

from bumpcli import limits
from bumpcli.errors import InputError, located
from bumpcli.problems.documents import Document, section
from bumpcli.problems.expressions.complexes import J
from bumpcli.problems.expressions.scope import Scope, checked_name
from bumpcli.problems.expressions.symbols import Symbols
from bumpcli.problems.expressions.tokens import IMAGINARY

MOST_COORDINATES = 5


def read_symbols(document: Document) -> Symbols:
    domain, parameters = (list(section(document, key, dict)) for key in ("domain", "parameters"))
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


def scope_of(symbols: Symbols) -> Scope:
    scope = Scope(symbols)
    for symbol in symbols.coordinates:
        scope.declare(symbol.name, symbol)
    jets = [symbols.jet((u, ())) for u in range(len(symbols.unknowns))]
    values = [a + J * b for a, b in zip(jets[::2], jets[1::2], strict=True)] if symbols.is_complex else jets
    for name, value in zip(symbols.names, values, strict=True):
        with located("unknowns"):
            scope.declare(name, value)
    return scope
