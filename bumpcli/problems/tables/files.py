"""Open a table, whichever kind of file holds it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from bumpcli.errors import InputError, located
from bumpcli.problems.tables.archives import archive_kind, read_archive
from bumpcli.problems.tables.columns import find_columns
from bumpcli.problems.tables.given import block_of
from bumpcli.problems.tables.table import BLOCK_ROWS, Block, Table


class ArrayTable:
    """A file of named arrays. Their names are read as the titles of columns are."""

    def __init__(
        self, path: Path, required: Sequence[str], optional: Sequence[str], others: Sequence[str]
    ) -> None:
        with located(str(path)):
            archive = read_archive(path)
            keys = {name: key for name in (*required, *optional) if (key := archive.find(name))}
            spare = [key for key in archive if key not in keys.values()]
            missing = [name for name in (*required, *optional) if name not in keys]
            similar = find_columns([key.rpartition("/")[2] for key in spare], missing, others)
            keys |= {name: spare[k] for name, k in similar.items()}
            for name in (name for name in required if name not in keys):
                raise InputError(f"there is no array {name}; {archive.listing}.")
            try:
                self._block = block_of({name: archive[key] for name, key in keys.items()}, required, optional)
            except InputError as error:
                raise InputError(f"{str(error).removesuffix('.')}; {archive.listing}.") from None
        used = ", ".join(f"{name} is '{key}'" for name, key in keys.items())
        self.reading = f"{path.name}: {used}; {archive.listing}"
        if gaps := max(archive[key].size for key in keys.values()) - len(self._block.lines):
            self.reading += f"; {gaps:,} rows with a gap are left out"

    def read(self) -> Block:
        return self._block

    def blocks(self) -> Iterator[Block]:
        for start in range(0, len(self._block.lines), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            yield Block(
                {name: own[rows] for name, own in self._block.columns.items()}, self._block.lines[rows]
            )


def open_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), others: Sequence[str] = ()
) -> Table | ArrayTable:
    """`others` are the problem's other names, whose columns are not to be mistaken for these."""
    with located(str(path)):
        kind = ArrayTable if archive_kind(path) else Table
    return kind(path, required, optional, others)
