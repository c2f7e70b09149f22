"""What the checks on a solution have found, beside its error."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Findings:
    floor: float = 0.0  # the relative error that noise in the data causes
    metrics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # reasons not to trust it, however small the error
