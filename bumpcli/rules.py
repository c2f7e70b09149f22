"""What a setting may be. A class declares each of its own as a field that carries a rule."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from bumpcli.errors import InputError

LARGEST = 10**12  # whole number


class Rule(NamedTuple):
    test: Callable[[Any], bool]
    wanted: str  # as in "it must be ..."


def whole(least: int, most: int = LARGEST) -> Rule:
    span = f"from {least} to {most:,}" if most < LARGEST else f"of at least {least}"
    return Rule(lambda v: type(v) is int and least <= v <= most, f"a whole number {span}")


def real(test: Callable[[float], bool], wanted: str) -> Rule:
    return Rule(lambda v: type(v) in (int, float) and math.isfinite(v) and test(v), wanted)


def among(*choices: Any) -> Rule:
    return Rule(lambda v: v in choices, f"one of {', '.join(str(c).lower() for c in choices)}")


def listed(each: Rule, wanted: str, least: int = 1, most: int = 100) -> Rule:
    return Rule(lambda v: isinstance(v, list) and least <= len(v) <= most and all(map(each.test, v)), wanted)


POSITIVE = real(lambda v: v > 0, "a positive number")
AT_LEAST_0 = real(lambda v: v >= 0, "0 or more")
SWITCH = among(True, False)
TEXT = Rule(lambda v: isinstance(v, str), "text")
COUNTS = listed(whole(1), "a list of positive whole numbers, such as [15,15]")


def setting(rule: Rule, default: Any = None) -> Any:
    """A field of a dataclass. If its default is None, it may be left open."""
    return dataclasses.field(default=default, metadata={"rule": rule})


def declared(cls: Any) -> dict[str, dataclasses.Field[Any]]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field for field in fields if "rule" in field.metadata}


def checked(key: str, value: Any, field: dataclasses.Field[Any]) -> Any:
    """1e4 counts as a whole number, and a lone entry as a list of one."""
    if value is None and field.default is None:
        return None
    rule: Rule = field.metadata["rule"]
    exact = int(value) if isinstance(value, float) and value.is_integer() else value
    for form in (value, exact, [exact]):
        if rule.test(form):
            return form
    raise InputError(f"{key} must be {rule.wanted}, not {value!r}.")
