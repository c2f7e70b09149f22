"""Named arrays from NumPy's .npz, MATLAB's .mat, and HDF5. Nothing in such a file is executed."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.system.text import head, is_binary

HDF5 = b"\x89HDF\r\n\x1a\n"
USER_BLOCKS = 0, 512, 1024, 2048  # bytes that may come before that signature; MATLAB's header takes 512
LISTED = 20  # arrays in a message
NPZ, MAT, MAT_73, H5 = "a NumPy .npz file", "a MATLAB .mat file", "a MATLAB v7.3 .mat file", "an HDF5 file"


class Archive(dict[str, Array]):
    """A file's arrays of numbers. One in a group or a struct has a name such as run/T."""

    @property
    def listing(self) -> str:
        """For a message about a wrong name or shape."""
        shown = [f"{name:.60} {values.shape}" for name, values in self.items()]
        more = [f"and {len(shown) - LISTED} more"] if len(shown) > LISTED else []
        return f"the file has {', '.join(shown[:LISTED] + more) or 'no arrays of numbers'}"

    def find(self, name: str) -> str | None:
        """By its whole name, or else by the last part of it."""
        if name in self:
            return name
        near = [own for own in self if own.rpartition("/")[2] == name]
        if len(near) > 1:
            raise InputError(f"cannot tell which of {' and '.join(near[:LISTED])} is {name}; keep only one.")
        return near[0] if near else None


def archive_kind(path: Path) -> str | None:
    """By what the file holds, whatever it is called. None if it is no file of named arrays."""
    start = head(path, limits.TABLE_BYTES)
    if any(start[at:].startswith(HDF5) for at in USER_BLOCKS):
        return MAT_73 if start.startswith(b"MATLAB") else H5
    if start.startswith(b"PK\x03\x04"):
        name_length = int.from_bytes(start[26:28], "little")  # of the first member, whose name is at byte 30
        return NPZ if start[30 : 30 + name_length].endswith(b".npy") else None
    marked = start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")
    unmarked = path.suffix.lower() == ".mat" and is_binary(path)  # version 4 has no mark
    return MAT if marked or unmarked else None


def read_archive(path: Path) -> Archive:
    kind = archive_kind(path)
    if kind is None:
        raise InputError("named arrays are read from .npz, .mat and HDF5 files, and this is none of them.")
    try:
        found = _npz(path) if kind == NPZ else _mat(path) if kind == MAT else _hdf5(path, kind)
        return Archive((name, values) for name, values in found if values.dtype.kind in "biufc")
    except (InputError, MemoryError):
        raise
    except Exception:  # the readers pass on whatever zlib, struct or their own parsers raise
        raise InputError(f"this is {kind} that is damaged or cut short; save it again.") from None


def _members(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """A struct's or a record's fields are arrays of their own."""
    if isinstance(value, Mapping):
        fields = dict(value)
    elif (value := np.asarray(value)).dtype.names:
        fields = {key: value[key] for key in value.dtype.names}
    else:
        yield name, value
        return
    for key, own in fields.items():
        yield from _members(f"{name}/{key}", own)


def _npz(path: Path) -> Iterator[tuple[str, Array]]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require(unpacked, limits.TABLE_BYTES, "bytes in the unpacked file")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                yield from _members(name, arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):  # Python's objects are passed over
                    raise


def _mat(path: Path) -> Iterator[tuple[str, Array]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        numbers = sum(np.prod(shape, dtype=float) for _, shape, _ in whosmat(file))
        limits.require(numbers, limits.ARRAY_NUMBERS, "numbers in the file")
        variables = loadmat(file, simplify_cells=True)
    for name, value in variables.items():
        if not name.startswith("__") and not isinstance(value, list):
            yield from _members(name, value)


def _hdf5(path: Path, kind: str) -> Iterator[tuple[str, Array]]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f'this is {kind}, and reading it needs h5py: in a clone, run pip install ".[hdf5]".'
        ) from None
    with h5py.File(path, "r") as file:
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)
        sets = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
        own = {name: s for name, s in sets.items() if s.size and not s.external and not s.is_virtual}
        limits.require(sum(s.size for s in own.values()), limits.ARRAY_NUMBERS, "numbers in the file")
        for name, dataset in own.items():
            if not name.startswith("#") and dataset.attrs.get("MATLAB_class") != b"char":
                values = _unpacked(np.asarray(dataset[()]), dataset.attrs)
                yield from _members(name, values.T if kind == MAT_73 else values)  # MATLAB stores by columns


def _unpacked(values: Array, attributes: Mapping[str, Any]) -> Array:
    """MATLAB has its own complex numbers. NetCDF marks its gaps, and may scale what it stores."""
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    if values.dtype.kind not in "iuf":
        return values
    for key in {"_FillValue", "missing_value"} & set(attributes):
        values = np.where(np.isin(values, attributes[key]), np.nan, values)
    if {"scale_factor", "add_offset"} & set(attributes):
        values = values * np.float64(attributes.get("scale_factor", 1)) + attributes.get("add_offset", 0)
    return values
