"""Textbook notation, rewritten token by token into the plain forms: du/dx, u'' and u(0) = 1."""

import re
from collections.abc import Iterator

from bumpcli.errors import InputError
from bumpcli.problems.expressions.scope import Scope

OPENING, CLOSING = ("(", "["), (")", "]")
LOOK_AHEAD = 24  # tokens: more than any derivative has
_ORDER = r"(?: \^ \( \d \)| \^ \d|\d)?"
# d2u/dx2, d^2u/dxdy, ∂²u/∂x∂y and d/dx, with the tokens joined by spaces
_LEIBNIZ = re.compile(rf"([d∂])({_ORDER}) ?([^\W\d]\w*)? / ((?:\1\w+{_ORDER})(?: \1\w+{_ORDER})*)(?= |$)")


class Words(list[str]):
    """Tokens, as opposed to a list in the user's file."""


def split(words: list[str], *separators: str) -> list[Words]:
    """Split at the separators that stand outside all brackets."""
    parts, depth = [Words()], 0
    for word in words:
        depth += (word in OPENING) - (word in CLOSING)
        if depth <= 0 and word in separators:
            parts.append(Words())
        else:
            parts[-1].append(word)
    return parts


def leibniz(ahead: list[str], scope: Scope) -> tuple[int, str | None, list[str]] | None:
    """If a derivative starts here: its tokens, what is differentiated (None for d/dx), and by what."""
    if ahead[0] in scope.values or not (match := _LEIBNIZ.match(" ".join(ahead))):
        return None
    mark, order, name, below = match.groups()
    order = int(re.sub(r"\D", "", order) or 1)
    by = _denominator(re.sub(r"[ ^()]", "", below), mark, scope)
    if by is not None and len(by) != order and order == 1 and " ^" in below:  # du/dx^2 would be misread
        raise InputError(
            f"write ({mark}{name}/{mark}{by[0]})^2 for a square, "
            f"or {mark}2{name}/{mark}{by[0]}2 for a second derivative."
        )
    if by is None or len(by) != order:
        written, names = match[0].replace(" ", ""), ", ".join(scope.symbols.coordinate_names)
        raise InputError(f"'{written}' is not a derivative by {names}; write one as du/dx or d2u/dx2.")
    return match[0].count(" ") + 1, name, by


def _denominator(text: str, mark: str, scope: Scope) -> list[str] | None:
    if not text:
        return []
    for name in sorted([*scope.symbols.coordinate_names, "n"], key=len, reverse=True):
        match = re.match(rf"{mark}{re.escape(name)}(\d?)", text)
        if match and (rest := _denominator(text[match.end() :], mark, scope)) is not None:
            return [name] * int(match[1] or 1) + rest
    return None


def _calls(words: list[str], scope: Scope) -> Iterator[tuple[int, int]]:
    """The bracket after each unknown or derivative: where it opens, and where it has closed."""
    names = scope.symbols.names
    for start in (k for k, word in enumerate(words) if word == "(" and k):
        head = next(word for word in [*reversed(words[:start]), ""] if word != "'")
        if head in names or (head not in scope.values and head.rpartition("_")[0] in names):
            depth = 0
            for end in range(start, len(words)):
                if not (depth := depth + (words[end] == "(") - (words[end] == ")")):
                    yield start, end + 1
                    break


def without_arguments(words: list[str], scope: Scope) -> tuple[Words, Words]:
    """u(0, t) + u_x(0, t) = 1 becomes u + u_x = 1, and the place x = 0."""
    symbols, kept, places, last = scope.symbols, Words(), [], 0
    names = [name for k, name in enumerate(symbols.coordinate_names) if k not in symbols.parameters]
    for start, end in _calls(words, scope):
        arguments = split(words[start + 1 : end - 1], ",")
        head = words[start - 1] if words[start - 1] in symbols.names else words[start - 1].rpartition("_")[0]
        if len(arguments) == 1 < len(names) and symbols.time is not None:
            time = symbols.coordinate_names[symbols.time]
            if (
                head in symbols.names
                and symbols.names.index(head) * (1 + symbols.is_complex) in symbols.lumped
            ):
                if arguments[0] == [time]:
                    kept, last = Words(kept + words[last:start]), end
                    continue
                arguments = [arguments[0] if name == time else Words([name]) for name in names]
            elif arguments[0] == [time]:
                raise InputError(
                    f"{head} is a field. If it depends on time alone, "
                    f"list it as {head}({time}) under unknowns."
                )
        if start < last or len(arguments) != len(names):
            raise InputError(
                f"an unknown takes no arguments, or one for each of {', '.join(names)}; "
                "write products with *."
            )
        fixed = [
            [name, "=", *given, ","] for name, given in zip(names, arguments, strict=True) if given != [name]
        ]
        places.append(Words([word for part in fixed for word in part][:-1]))
        kept += words[last:start]
        last = end
    if any(place != places[0] for place in places):
        raise InputError("this ties values at different places together, which only 'periodic in x' can do.")
    return Words(kept + words[last:]), places[0] if places else Words()
