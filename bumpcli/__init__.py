"""Solve differential equations with BumpNet. These names are the whole public interface.

They are imported on first use, so that `bump --help` does not wait for PyTorch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bumpcli.errors import InputError, RunError

if TYPE_CHECKING:
    from bumpcli.api import Solution, load, solve
    from bumpcli.networks.models.module import BumpNet

__all__ = ["BumpNet", "InputError", "RunError", "Solution", "load", "solve"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bumpcli' has no attribute '{name}'")
    module = "bumpcli.networks.models.module" if name == "BumpNet" else "bumpcli.api"
    return getattr(importlib.import_module(module), name)
