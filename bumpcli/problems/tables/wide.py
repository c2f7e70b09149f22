"""Tables with a column for each time or parameter value, titled as in `u (m) @ t=0.1`."""

import re
from collections.abc import Iterator, Sequence

from bumpcli.errors import InputError
from bumpcli.problems.tables.cells import Rows
from bumpcli.problems.tables.columns import TIMES

SETTING = re.compile(r"(\w+)\s*=\s*([^\s,;]+)")


def unfolded(titles: list[str], rows: Rows, names: Sequence[str]) -> tuple[list[str], Rows]:
    """A setting that is one of `names` becomes a column, and each row one row for each of its values."""
    keys = [*names, *(TIMES if set(TIMES) & set(names) else ())]
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for k, title in enumerate(titles):
        settings = tuple(pair for pair in SETTING.findall(title.partition("@")[2]) if pair[0] in keys)
        groups.setdefault(settings, []).append(k)
    shared = groups.pop((), [])
    if not groups:
        return titles, rows
    layouts = {
        (*(key for key, _ in settings), *(titles[k].partition("@")[0].strip() for k in own))
        for settings, own in groups.items()
    }
    if len(layouts) > 1:
        raise InputError("the titles with @ do not repeat the same columns for each setting.")

    def long() -> Iterator[tuple[int, list[str]]]:
        for line, cells in rows:
            if len(cells) != len(titles):
                if cells[0].startswith(("#", "%")):
                    continue
                raise InputError(f"line {line}: {len(cells)} cells stand under {len(titles)} column names.")
            for settings, own in groups.items():
                yield line, [*(cells[k] for k in shared), *(v for _, v in settings), *(cells[k] for k in own)]

    return [*(titles[k] for k in shared), *layouts.pop()], long()
