"""Training state in a safetensors file: arrays as tensors, and their structure as JSON beside them.

Only the classes named here are ever built, and only from numbers and text, so loading runs nothing.
Their names and fields are part of the run folder's format: renaming one needs a migration.
"""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.methods.deeponet import Operator
from bumpcli.methods.ednn import Trajectory
from bumpcli.methods.sampling import Cloud, Spots
from bumpcli.methods.scales import Scales
from bumpcli.methods.solutions import Piece, Windows
from bumpcli.models.base import Model
from bumpcli.models.bump import BumpNet
from bumpcli.models.charts import Chart
from bumpcli.models.deeponet import DeepONet
from bumpcli.models.mlp import Mlp
from bumpcli.models.spinn import Spinn
from bumpcli.problems.shapes import Box
from bumpcli.runs.files import replacing
from bumpcli.training.adam import Adam
from bumpcli.training.descent import Descent
from bumpcli.training.evolving import Evolving
from bumpcli.training.gauss_newton import GaussNewton
from bumpcli.training.lbfgs import Lbfgs
from bumpcli.training.learning import Learning
from bumpcli.training.marching import Closed, Marching
from bumpcli.training.task import Task
from bumpcli.training.trainer import Trainer
from bumpcli.training.window import Champion, Window

CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(BumpNet, Spinn, Mlp, DeepONet, Box, Chart, Piece, Windows, Trajectory, Operator),
        *(Adam, Lbfgs, GaussNewton, Descent, Scales, Cloud, Spots, Window, Champion, Closed),
        *(Marching, Evolving, Learning, Trainer),
    )
}


def save(path: Path, value: Any) -> None:
    arrays: dict[str, Array] = {}
    structure = json.dumps(_encode(value, arrays))
    metadata = {"structure": structure, "sha256": _digest(structure, arrays)}
    with replacing(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(arrays, metadata))


def load(path: Path, task: Task | None = None) -> Any:
    try:
        with safetensors.safe_open(path, "np") as file:
            metadata, names = file.metadata(), file.keys()
            arrays = {name: file.get_tensor(name).copy() for name in names}
        if metadata["sha256"] != _digest(metadata["structure"], arrays):
            raise ValueError("its checksum does not match")
        return _decode(json.loads(metadata["structure"]), arrays, task)
    except (safetensors.SafetensorError, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged and cannot be read ({error}).") from None


def _digest(structure: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(structure.encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = np.ascontiguousarray(value)
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"mapping": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Task):
        return {"task": None}
    if isinstance(value, Model):
        return {"class": type(value).__name__} | _encode(value.arguments(), arrays)
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__} | _encode(fields, arrays)
    return value


def _decode(value: Any, arrays: dict[str, Array], task: Task | None) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays, task) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "task" in value:
        return task
    fields = {key: _decode(item, arrays, task) for key, item in value["mapping"].items()}
    if "class" not in value:
        return fields
    cls = CLASSES[value["class"]]
    return cls.restore(**fields) if issubclass(cls, Model) else cls(**fields)
