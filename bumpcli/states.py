"""The state of other people's objects: a `state_dict` as arrays and plain values, and back again."""

import sys
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli.components import Component
from bumpcli.errors import RunError

SEQUENCES = {"list": list, "tuple": tuple, "set": set}


def stored(value: Any) -> Any:
    """Functions are left out, since whoever takes the state back has been made with its own."""
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        wide = value.detach().cpu().to(torch.float32 if value.dtype == torch.bfloat16 else value.dtype)
        return {
            "tensor": wide.numpy().ravel().copy(),
            "shape": list(value.shape),
            "type": str(value.dtype)[6:],
        }
    if isinstance(value, np.ndarray):
        return {"values": value.ravel().copy(), "shape": list(value.shape)}
    if isinstance(value, dict):
        pairs = [[stored(key), stored(own)] for key, own in value.items() if not callable(own)]
        return {"counter" if isinstance(value, Counter) else "pairs": pairs}
    for name, kind in SEQUENCES.items():
        if isinstance(value, kind):
            return {name: [stored(own) for own in value]}
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    raise RunError(
        f"a state_dict holds a {type(value).__name__}, which a run folder cannot. Keep to tensors, arrays, "
        "numbers, text, lists and dicts."
    )


def restored(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "tensor" in value:
        import torch

        return torch.tensor(value["tensor"]).reshape(value["shape"]).to(getattr(torch, value["type"]))
    if "values" in value:
        return value["values"].reshape(value["shape"])
    ((name, items),) = value.items()
    if name in SEQUENCES:
        return SEQUENCES[name](map(restored, items))
    found = {restored(key): restored(own) for key, own in items}
    return Counter(found) if name == "counter" else found


class Live:
    """A component's object, made when it is first needed.
    What its `state_dict` gives is saved with the run."""

    def __init__(self, source: Component, state: Any = None) -> None:
        self.source, self._state = source, state

    @cached_property
    def object(self) -> Any:
        made = self.source.make()
        if self._state is not None:
            with self.source.blamed("could not take its saved state"):
                made.load_state_dict(restored(self._state))
        return made

    @property
    def state(self) -> Any:
        if "object" not in vars(self) or not hasattr(self.object, "state_dict"):
            return self._state
        with self.source.blamed():
            return stored(self.object.state_dict())

    def call(self, method: str, *arguments: Any) -> Any:
        """None if it has no such method."""
        made = self.object
        with self.source.blamed():
            return getattr(made, method)(*arguments) if hasattr(made, method) else None
