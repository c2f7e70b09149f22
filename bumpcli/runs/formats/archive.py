"""Training state in a safetensors file: arrays as tensors, and their structure as JSON beside them.

Only the records of the schema are ever built, and only from numbers and text, so loading runs nothing.
A user's class is never named here: a record points to the component of the task that it is loaded for.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from bumpcli.arrays import Array
from bumpcli.components import Component
from bumpcli.errors import InputError
from bumpcli.plans.task import Task
from bumpcli.runs.files import replacing
from bumpcli.runs.formats import version1, version2, version3
from bumpcli.runs.formats.schema import RECORDS, VERSION

KINDS = {f"bumpcli.{record.path}": kind for kind, record in RECORDS.items()}
LONGEST_HEADER = 10_000_000  # characters of structure; the tensors' own entries take up to four times more


def save(path: Path, value: Any) -> None:
    found: dict[int, tuple[str, Array]] = {}
    structure = json.dumps(_encode(value, found))
    arrays = {name: np.ascontiguousarray(array) for name, array in found.values()}
    metadata = {"version": str(VERSION), "structure": structure, "sha256": _digest(structure, arrays)}
    if len(structure) > LONGEST_HEADER:
        arrays = _packed(metadata.pop("structure"), arrays)
    with replacing(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(arrays, metadata))


def load(path: Path, task: Task | None = None) -> Any:
    try:
        with safetensors.safe_open(path, "np") as file:
            metadata, names = file.metadata(), file.keys()
            arrays = {name: file.get_tensor(name).copy() for name in names}
        if "packed" in arrays:
            metadata["structure"], arrays = _unpacked(arrays)
        if metadata["sha256"] != _digest(metadata["structure"], arrays):
            raise ValueError("its checksum does not match")
        structure = json.loads(metadata["structure"])
        if "version" not in metadata:
            structure = version1.upgraded(structure, task.settings.method.name if task else "")
        return _decode(
            structure, arrays, task, (version2 if metadata.get("version") == "2" else version3).READERS
        )
    except InputError:
        raise
    except (safetensors.SafetensorError, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged and cannot be read ({error}).") from None


def _packed(structure: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """As two tensors of bytes. safetensors refuses a header over 100 MB, which a long march would need."""
    index = json.dumps([structure, [[name, a.dtype.str, a.shape] for name, a in arrays.items()]])
    parts = {"index": index.encode(), "packed": b"".join(a.tobytes() for a in arrays.values())}
    return {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}


def _unpacked(tensors: dict[str, Array]) -> tuple[str, dict[str, Array]]:
    (structure, index), arrays, start = json.loads(tensors["index"].tobytes()), {}, 0
    for name, kind, shape in index:
        arrays[name] = np.frombuffer(tensors["packed"], kind, math.prod(shape), start).reshape(shape).copy()
        start += arrays[name].nbytes
    return structure, arrays


def _digest(structure: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(structure.encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[int, tuple[str, Array]]) -> Any:
    if isinstance(value, complex | np.ndarray) and np.iscomplexobj(value):
        return {"complex": np.array([value.real, value.imag]).tolist()}
    if isinstance(value, np.ndarray):
        name = arrays.setdefault(id(value), (str(len(arrays)), value))[0]  # shared arrays are saved once
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"mapping": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Task):
        return {"task": None}
    if isinstance(value, Component):
        return {"component": value.key}
    if value is None or isinstance(value, str | int | float):
        return value
    kind = KINDS[f"{type(value).__module__}:{type(value).__name__}"]
    fields = {name: getattr(value, attribute) for name, attribute in RECORDS[kind].attributes.items()}
    return {"record": kind} | _encode(fields, arrays)


def _decode(value: Any, arrays: dict[str, Array], task: Task | None, readers: Mapping[str, Any]) -> Any:
    """`readers` build the records of an earlier version."""
    if isinstance(value, list):
        return [_decode(item, arrays, task, readers) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "complex" in value:
        return np.array(value["complex"][0]) + 1j * np.array(value["complex"][1])
    if "task" in value:
        return task
    if "component" in value:
        return {own.key: own for own in (task.settings.components if task else ())}[value["component"]]
    fields = {key: _decode(item, arrays, task, readers) for key, item in value["mapping"].items()}
    if "record" not in value:
        return fields
    if value["record"] in readers:
        return readers[value["record"]](SimpleNamespace(**fields))
    record = RECORDS[value["record"]]
    return record.load()(**{record.attributes[name]: item for name, item in fields.items()})
