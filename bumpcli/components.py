"""The one door for models, optimizers and the like: a `_target_`, and the settings to call it with.

A config's entry for one of ours gives only its name, and conf/ has its `_target_`. So a saved run names no
class of ours, and any class that it does name is somebody else's, which is imported only on trust.
"""

from __future__ import annotations

import importlib
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import yaml

from bumpcli.errors import InputError, RunError, out_of_memory, unknown
from bumpcli.groups import PACKAGE, options
from bumpcli.rules import checked, declared

TARGET, LABEL, OBJECT = "_target_", "_name_", "_object_"  # the last stands for one that Python gave us
PYTORCHS = "torch.optim", "torch.optim.lr_scheduler"  # these modules' classes need no trust
LIBRARIES = "torch", "hydra", "omegaconf"  # whose frames a user's traceback leaves out
Entry = dict[str, Any]


class ComponentError(RunError):
    """Somebody else's code has failed in the middle of a run."""


@cache
def ours(group: str) -> dict[str, Entry]:
    """The options in conf/, by their names."""
    return {name: yaml.safe_load(path.read_text("utf-8")) or {} for name, path in options(group).items()}


def load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def settings_of(group: str) -> dict[str, str]:
    """Every key that one of our options has, and the name of such an option."""
    found = {key: name for name, entry in ours(group).items() if TARGET in entry for key in entry}
    return {key: name for key, name in found.items() if key not in (TARGET, "name")}


def checked_setting(group: str, key: str, value: Any) -> Any:
    """By the rule of one of ours that has this setting."""
    cls = load(ours(group)[settings_of(group)[key]][TARGET])
    return checked(f"{group}.{key}", value, declared(cls)[key]) if key in declared(cls) else value


def normalised(group: str, entry: Entry, option: str | None) -> Entry:
    """As a run saves it. `option` is the name of the YAML file that the entry came from."""
    entry = dict(entry)
    target, label = entry.pop(TARGET, None), entry.pop(LABEL, option)
    if target is None:
        return entry
    home = next((own for own, known in ours(group).items() if known.get(TARGET) == target), None)
    if home is not None:
        entry = {"name": home} | entry
        return entry if label in (None, *ours(group)) else entry | {LABEL: label}
    if label == option and (replaced := ours(group).get(str(label))) is not None:  # by the command line
        entry = {key: value for key, value in entry.items() if key not in replaced or value != replaced[key]}
        label = None
    return {LABEL: label or str(target).rpartition(".")[2], TARGET: target} | entry


def label_of(entry: Mapping[str, Any]) -> str:
    return str(entry[LABEL] if LABEL in entry else entry["name"])


@dataclass(frozen=True)
class Code:
    """What a run may use of other people's code."""

    trusted: bool = True
    folders: Sequence[str] = ()  # to import from, beside the working folder
    objects: Mapping[str, Any] = field(default_factory=dict)  # from Python, by their components' keys

    def make_importable(self) -> None:
        """Last on the path, so that a user's file never hides a library."""
        folders = (str(Path(folder).resolve()) for folder in (*self.folders, "."))
        sys.path += [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
        importlib.invalidate_caches()


@dataclass(frozen=True, eq=False)
class Component:
    key: str  # its group; or, for one of several, group.name
    entry: Entry
    code: Code = Code()

    @property
    def group(self) -> str:
        return self.key.partition(".")[0]

    @property
    def name(self) -> str:
        return label_of(self.entry)

    @property
    def foreign(self) -> bool:
        return TARGET in self.entry or OBJECT in self.entry

    @property
    def target(self) -> str:
        if self.foreign:
            return str(self.entry.get(TARGET, self.entry.get(OBJECT)))
        known = {name: own[TARGET] for name, own in ours(self.group).items() if TARGET in own}
        if (name := str(self.entry.get("name"))) not in known:
            raise InputError(f"{unknown(self.group, name, known)} One of your own needs a {TARGET}.")
        return known[name]

    def __str__(self) -> str:
        return f"{self.group}={self.name}" + f" ({self.target})" * self.foreign

    @cached_property
    def cls(self) -> Any:
        """Its class, if it is one of ours."""
        return None if self.foreign else load(self.target)

    @cached_property
    def settings(self) -> Entry:
        """Of one of ours. A problem file may give one setting to every model, so the others' are let pass."""
        own, fields, found = ours(self.group)[self.entry["name"]], declared(self.cls), {}
        for key, value in self.entry.items():
            if key in ("name", LABEL):
                continue
            if key in fields:
                found[key] = checked(f"{self.key}.{key}", value, fields[key])
            elif key in own:
                found[key] = value
            elif key in settings_of(self.group):
                checked_setting(self.group, key, value)
            else:
                keys = (f"{self.key}.{key}" for key in own if key not in (TARGET, "name"))
                raise unknown("setting", f"{self.key}.{key}", keys)
        return found

    def factory(self) -> partial[Any]:
        """The target with its settings, to be called with whatever else its group gives it."""
        if not self.foreign:
            return partial(self.cls, **self.settings)
        if self.key in self.code.objects:
            return partial(lambda *_, **__: self.code.objects[self.key])
        self.require_trust()
        self.code.make_importable()
        from hydra.utils import instantiate

        config = {"_convert_": "all"} | {key: value for key, value in self.entry.items() if key != LABEL}
        return instantiate(config, _partial_=True)

    def make(self, *given: Any, **named: Any) -> Any:
        with self.blamed("could not be made", InputError):
            return self.factory()(*given, **named)

    def require_code(self) -> None:
        """Refuses a class that may not be imported, or cannot be."""
        with self.blamed("could not be made", InputError):
            self.factory()

    @property
    def needs_trust(self) -> bool:
        return TARGET in self.entry and not self._is_pytorchs()

    def require_trust(self) -> None:
        if OBJECT in self.entry and self.key not in self.code.objects:
            raise InputError(
                f"this run's {self.group} was an object of the class {self.target}, and a run "
                f"folder holds no "
                f"code. Give one like it in Python: load(run, model=...), or solve(..., {self.group}=...)."
            )
        if not self.code.trusted and self.needs_trust:
            raise InputError(
                f"this run's {self.group} is the class {self.target}, and importing that runs its code. If "
                "you trust the folder, add --trust-code; in Python, trust_code=True."
            )

    def _is_pytorchs(self) -> bool:
        """An optimizer or a scheduler of PyTorch's own, with nothing but plain values for settings."""
        module, _, name = self.target.rpartition(".")
        rest = repr({key: value for key, value in self.entry.items() if key != TARGET})
        if module not in PYTORCHS or TARGET in rest or "${" in rest:
            return False
        found = getattr(importlib.import_module(module), name, None)
        return isinstance(found, type) and found.__module__.startswith(PYTORCHS[0])

    @contextmanager
    def blamed(self, what: str = "failed", kind: type[Exception] = ComponentError) -> Iterator[None]:
        """Whatever its code raises becomes one message."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            if out_of_memory(error):
                raise MemoryError from error
            raise kind(f"{self} {what}: {_described(error)}") from error


def _described(error: BaseException) -> str:
    """The first cause, and the lines of the user's own that led to it."""
    while type(error).__module__.startswith("hydra") or "hydra" in _thrower(error):
        if error.__cause__ is None:
            break
        error = error.__cause__
    hidden = [
        PACKAGE,
        *(Path(str(sys.modules[name].__file__)).parent for name in LIBRARIES if name in sys.modules),
    ]
    standard = Path(sysconfig.get_path("stdlib"))

    def is_theirs(file: Path) -> bool:
        in_python = file.name.startswith("<frozen") or standard in (file.parent, file.parent.parent)
        return not in_python and not any(file.is_relative_to(folder) for folder in hidden)

    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_theirs(Path(frame.filename))]
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, ModuleNotFoundError) and not frames:
        text += ". Python files are looked for in the config folder and in the working folder."
    return "\n".join([text, "".join(traceback.format_list(frames))]).rstrip()


def _thrower(error: BaseException) -> tuple[str, ...]:
    """The parts of the path of the file that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    return Path(frames[-1].filename).parts if frames else ()
