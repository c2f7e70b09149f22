"""Keep what Numba compiles on the disk, safely."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features


def cached(decorator: Callable[..., Any], function: Any, name: str, text: str) -> Any:
    """Numba's index is not locked, so two processes that add different entries to one can swap their code.
    Here each kernel, on each kind of processor and version of Numba, has an index of its own.

    Where there is no folder to write to, or a file there is spoilt, the kernel is simply compiled each time.
    """
    target = numba.config.CPU_NAME  # type: ignore[attr-defined]
    machine = repr((llvm.get_host_cpu_name(), get_host_cpu_features(), numba.__version__, target))
    digest = hashlib.sha256((text + machine).encode()).hexdigest()[:16]
    function.__qualname__ = f"kernel_{digest}.{name}"  # a recursive kernel finds itself by the last part
    try:
        return decorator(cache=True)(function)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        return decorator(cache=False)(function)
