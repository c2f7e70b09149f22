"""Which column of a table is which name of the problem."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bumpcli.errors import InputError
from bumpcli.problems.expressions.tokens import plain

TIMES = "t", "time"
SUFFIX = re.compile(r"\s*(\(.*\)|\[.*\]|/.*|,.*|\sin\s.*)?\s*(@.*)?$")
STATISTIC = re.compile(
    r"±|σ|\b(err|errors?|std|stdev|stderr|sd|sem|sigma|deviation|uncertainty|variance|residual)\b", re.I
)
TIME_UNIT = re.compile(r"\W*([fpnμumk]?s|m?sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|a|yr?|years?|1)?\W*")
LONG_UNITS = re.compile(
    r"(deg|met|sec|min|hour|day|year|kelvin|cels|volt|amp|inch|feet|mbar|[kmμ]mol|unit)", re.I
)
SHORT_UNIT = 3  # letters, as in kPa and mol


class Title(NamedTuple):
    """A column's title, as a name and what follows it: a unit, or some other remark."""

    text: str
    name: str
    suffix: str

    @staticmethod
    def of(cell: str) -> "Title":
        text = plain(cell).strip()
        suffix = SUFFIX.search(text)
        assert suffix is not None
        return Title(text, text[: suffix.start()], suffix[1] or "")

    @property
    def has_only_a_unit(self) -> bool:
        words = re.findall(r"[^\W\d_]+", self.suffix)
        return all(len(word) <= SHORT_UNIT or LONG_UNITS.match(word) for word in words)

    def begins_with(self, name: str) -> bool:
        return bool(re.match(rf"{re.escape(name)}(?![^\W_])", self.text))


def _means_time(title: Title, name: str) -> bool:
    timed = title.name in ("t", "T") and bool(title.suffix and TIME_UNIT.fullmatch(title.suffix))
    return name in TIMES and (title.name.casefold() == "time" or title.name == "t" or timed)


def _in_another_case(title: Title, name: str) -> bool:
    """T (K) is not t."""
    return title.name.casefold() == name.casefold() and not (name in TIMES and title.suffix)


READINGS: tuple[Callable[[Title, str], bool], ...] = (
    lambda title, name: title.text == name,
    lambda title, name: title.name == name,
    _means_time,
    _in_another_case,
)


def find_columns(header: Sequence[str], names: Sequence[str], others: Sequence[str] = ()) -> dict[str, int]:
    """The earliest of the readings wins. A column named for one of `others` is not read as anything else."""
    titles = [Title.of(cell) for cell in header]
    free = {k: title for k, title in enumerate(titles) if title.name not in others or title.name in names}
    found: dict[str, int] = {}
    for reads in READINGS:
        for name in (name for name in names if name not in found):
            matches = [k for k, title in free.items() if reads(title, name)]
            values = [k for k in matches if not STATISTIC.search(titles[k].suffix)]
            if matches and not any(titles[k].has_only_a_unit for k in values):
                similar = [k for k, title in free.items() if k in matches or title.begins_with(name)]
                if not values or len(similar) > 1:
                    raise _undecided(header, similar, [name])
            rivals = [n for n in names if n not in found and any(reads(titles[k], n) for k in values)]
            if max(len(values), len(rivals)) > 1:
                raise _undecided(header, values, rivals)
            if values:
                found[name] = values[0]
                del free[values[0]]
    return found


def _undecided(header: Sequence[str], candidates: list[int], names: list[str]) -> InputError:
    cells, wanted = " and ".join(f"'{header[k]}'" for k in candidates), " or ".join(names)
    question = f"which of {cells}" if len(candidates) > 1 else f"whether {cells}"
    return InputError(f"cannot tell {question} is {wanted}; name that column exactly so.")
