"""What a model and an optimizer say of themselves, before any weights are made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

from bumpcli.errors import InputError


class Architecture:
    """A model's settings. It makes the model itself; `networks/models/base.py` says what that must do."""

    on_patches: ClassVar[bool] = False  # whether grow=on has a basis of its kind
    polynomial: ClassVar[bool] = False  # whether that basis is made of polynomials; then it lives only there
    has_units: ClassVar[bool] = False  # whether it is a sum of local units, which start on a grid
    turns: ClassVar[bool] = False  # whether its units can turn along a transport; if not, its chart does
    adam_rate: ClassVar[float] = 1e-3  # Kingma and Ba's, unless it was tuned on the paper's problems
    adam_momentum: ClassVar[float] = 0.9
    grid: list[int] | None = None
    count: int | None = None  # of its units, if they start scattered

    @property
    def plan(self) -> Any:
        """Its own, if it is a whole solver, which takes the place of a method."""
        return None

    def tolerance(self, problem: Any) -> float | None:
        """Where it knows better than the optimizer what can be asked for."""
        return None

    @property
    def shaped(self) -> bool:
        """Whether the user has chosen the shape that its units start in."""
        return False

    @property
    def ablations(self) -> list[str]:
        """The settings that were given, and that only one network can follow."""
        return []

    def size(self, dim: int, outputs: int, counts: Sequence[int] | None = None) -> int:
        """How many weights it would hold, on its own grid or on `counts`; 0 if that is left open."""
        return 0

    def features(self, dim: int, outputs: int) -> int:
        """How many functions its heights multiply; 0 if that is left open."""
        return 0

    def as_trunk(self, features: int, supervised: bool) -> Self:
        """For an operator, which takes its features and gives them heights of its own."""
        return self

    def adopted(self, model: Any) -> Any:
        """The same weights, under these settings."""
        return model

    def initial(self, design: Any, dim: int, outputs: int, seed: int) -> Any:
        """An untrained model for inputs in [-1, 1]."""
        raise NotImplementedError

    def scattered(self, dim: int, outputs: int, seed: int) -> Any:
        """The same for many coordinates, where no grid can be laid."""
        raise InputError("this model lives on patches, which take up to five coordinates. Use model=bump.")

    def literal(self, design: Any, box: Any, outputs: int, seed: int) -> Any:
        """The start as the paper prints it, for inputs in this box."""
        return self.initial(design, len(box.lo), outputs, seed)


class Schedule(NamedTuple):
    """Defaults that go with an optimizer. All but the tolerance count its steps."""

    steps: int
    tolerance: float  # about the best that it reaches on the paper's problems
    patience: int
    look_every: int  # between evaluations on fresh points, so that those cost a small part of the time
    prune_every: int  # enough to recover from the last pruning
    renew_every: int  # between new points or weights: often enough not to overfit, yet a small cost


class Tuning(NamedTuple):
    """What suits the model and the method. An optimizer's own settings come first."""

    rate: float
    momentum: float = 0.9  # Kingma and Ba's
    decay_steps: int = 1_000  # the paper's


class Algorithm:
    """An optimizer's settings. It makes the optimizer itself, which holds the state."""

    second_order: ClassVar[bool] = False  # whether it solves linear systems in the weights
    memory: int | None = None  # of past steps, if it is a quasi-Newton method

    @property
    def schedule(self) -> Schedule:
        raise NotImplementedError

    @property
    def tolerance(self) -> float:
        return self.schedule.tolerance

    @property
    def stochastic(self) -> bool:
        """Whether it takes one gradient a step, and so can follow a loss that changes on every step."""
        return False

    @property
    def needs_steady_loss(self) -> bool:
        return not self.stochastic

    @property
    def bits(self) -> int:
        return 32 if self.stochastic else 64

    def start(self, tuning: Tuning) -> Any:
        raise NotImplementedError
