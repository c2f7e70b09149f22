"""What an optimizer must offer."""

from typing import Any, ClassVar, NamedTuple, Self

from bumpcli.settings import Settings


class Schedule(NamedTuple):
    """Defaults that go with an optimizer. All but the tolerance count its steps."""

    steps: int
    tolerance: float  # about the best that it reaches on the paper's problems
    patience: int
    look_every: int  # between evaluations on fresh points, so that those cost a small part of the time
    prune_every: int  # enough to recover from the last pruning


class Optimizer:
    """A dataclass whose fields are its whole state."""

    schedule: ClassVar[Schedule]
    second_order: ClassVar[bool] = False  # whether it solves linear systems in the weights
    bits: ClassVar[int] = 64

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls()

    def step(self, objective: Any) -> float:
        """Change the objective's weights, and give its loss."""
        raise NotImplementedError

    def restart(self) -> None:
        """Forget what depended on the parameters or the points, which have changed."""
        raise NotImplementedError
