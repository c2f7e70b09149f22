"""Read YAML as plain data: mappings, lists, numbers and text. No tags, and nothing is resolved."""

import re
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

import yaml

from bumpcli import limits
from bumpcli.errors import InputError, located
from bumpcli.problems.expressions.tokens import NUMBER
from bumpcli.system.text import open_text

Document = dict[str, Any]
KEYS = (
    "domain", "unknowns", "constants", "define", "equations", "conditions", "shapes", "region",
    "fit", "data", "inputs", "exact", "reference", "solver", "parameters", "tables",
    "eigenvalue", "quantities", "coordinates", "guess", "lengths", "dataset", "faces",
)  # fmt: skip


def read_document(path: Path) -> Document:
    with located(str(path)):
        with open_text(path, limits.PROBLEM_BYTES) as file:
            text = file.read()
        return parse_document(text)


def parse_document(text: str) -> Document:
    text = re.sub("[\u00a0\u2007\u2009\u202f\t]", " ", text.expandtabs(2)).rstrip("\x1a")
    text = re.sub(r"(?m)^( *)[−–—•](?= )", r"\1-", text)  # a word processor's list marks
    text = text.translate(str.maketrans("“”‘’", "\"\"''", "\u200b\ufeff"))
    try:
        _check_size(text)
        node = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(f"{f'line {mark.line + 1} is ' if mark else ''}not valid YAML: {cause}.") from None
    if not isinstance(node, yaml.MappingNode):
        raise InputError("expected keys such as domain, equations and conditions.")
    return _plain(node, 0, [0])


def _check_size(text: str) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        limits.require(depth, limits.YAML_DEPTH, "levels of nesting")
        limits.require(count, limits.YAML_NODES, "YAML values")
        if (tag := getattr(event, "tag", None)) and event.start_mark:
            raise InputError(f"line {event.start_mark.line + 1}: the YAML tag {tag} is not allowed.")


def _plain(node: yaml.Node, depth: int, seen: list[int]) -> Any:
    """Counts again, because aliases can multiply what the text holds."""
    seen[0] += 1
    limits.require(seen[0], limits.YAML_NODES, "YAML values")
    limits.require(depth, limits.YAML_DEPTH, "levels of nesting")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, depth + 1, seen) for item in node.value]
    if not isinstance(node, yaml.MappingNode):
        return _scalar(node)
    mapping = {}
    for key, value in node.value:
        line = f"line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{line}: a key must be a name.")
        if key.value.strip() in mapping:
            raise InputError(f"{line}: the key '{key.value}' appears twice.")
        mapping[key.value.strip()] = _plain(value, depth + 1, seen)
    return mapping


def _scalar(node: yaml.Node) -> Any:
    text = node.value.strip()
    if "${" in text or text == "???":
        raise InputError(
            f"line {node.start_mark.line + 1}: interpolation such as ${{...}} is not allowed in a "
            "problem file; name the value under constants."
        )
    if re.fullmatch(r"[+-]?[0-9]{1,15}", text):
        return int(text)
    if re.fullmatch(rf"[+-]?{NUMBER.pattern}", text) and abs(float(text)) < float("inf"):
        return float(text)
    return None if text in ("", "~", "null") else text


def section(document: Document, key: str, kind: Any) -> Any:
    value: Any = document.get(key)
    if kind is list and isinstance(value, str):
        return [value]
    if value is not None and not isinstance(value, kind):
        wanted = "a list" if kind is list else "names with values, such as {a: 1}"
        raise InputError(f"{key}: expected {wanted}, not {value!r:.60}.")
    with located(key):
        limits.require(len(value or ()), limits.SHAPES if key == "shapes" else limits.ENTRIES, "entries")
    return value or kind()


def cad_files(document: Document) -> list[Any]:
    shapes = document.get("shapes")
    entries = shapes.values() if isinstance(shapes, dict) else ()
    return [own["cad"] for own in entries if isinstance(own, dict) and "cad" in own]


def opening_comment(path: Path) -> str:
    """The comment that a problem file begins with, as running text."""
    if not path.is_file():
        return ""
    with open_text(path, limits.PROBLEM_BYTES) as file:
        lines = takewhile(lambda line: line.startswith("#"), dropwhile(str.isspace, file))
        return " ".join(" ".join(line.lstrip("#") for line in lines).split())
