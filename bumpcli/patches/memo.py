"""Keep what the last solves computed, for the patches that have not changed."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from bumpcli.system.budget import on_time

T = TypeVar("T")


class Memo:
    """Holds what was used since the last `turn`, and in the turn before. A value must depend on its key
    alone: then a result is the same whether it is found here or made anew, as after a resume."""

    def __init__(self) -> None:
        self.now: dict[Hashable, Any] = {}
        self.before: dict[Hashable, Any] = {}

    def turn(self) -> None:
        self.now, self.before = {}, self.now

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self.now:
            on_time()
            self.now[key] = self.before[key] if key in self.before else make()
        return self.now[key]

    def each(
        self, keys: Sequence[Hashable], make: Any, mapping: Callable[[Any, list[int]], Any] = map
    ) -> list[Any]:
        """Those that are missing are made together:
        `mapping` takes `make` and their places among the keys."""
        missing = {key: k for k, key in enumerate(keys) if key not in self.now and key not in self.before}
        for key, value in zip(missing, mapping(make, list(missing.values())), strict=True):
            self.now[key] = value
            on_time()
        return [self.get(key, make) for key in keys]
