"""Turn overrides into a plain config, through Hydra.

Hydra never opens a user's problem file, where a `defaults` list, a package header or an interpolation
could run code or read the environment. We read it as plain data and hand Hydra the result.
"""

import copy
import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bumpcli.components import LABEL, TARGET, normalised
from bumpcli.errors import InputError, located, unknown
from bumpcli.groups import CONF, GROUPS, OPEN_GROUPS, SEVERAL, options
from bumpcli.problems.documents import KEYS, cad_files, read_document
from bumpcli.problems.expressions.tokens import NUMBER

OFFERED = "--"  # stands before each name in an option of our making


def problem_path(name: str, folders: Sequence[Path]) -> Path:
    known, path = options("problem", folders), Path(name).expanduser()
    if name in known:
        return known[name]
    if path.suffix or len(path.parts) > 1 or path.exists():
        return path
    raise InputError(f"{unknown('problem', name, known)} Or give the path of a problem file.")


def _option(document: dict[str, Any], path: Path) -> tuple[str, dict[str, Any]]:
    for key in document:
        if key not in KEYS:
            raise InputError(f"{path}: {unknown('key', key, KEYS)}")
    node = {"file": str(path.resolve()).replace("${", r"\${")} | document
    return (
        f"{re.sub('[^A-Za-z0-9_]', '_', path.stem)}_{hashlib.sha256(repr(node).encode()).hexdigest()[:8]}",
        node,
    )


def register(document: dict[str, Any], path: Path) -> str:
    """Offer a problem to Hydra, and give the name of that option."""
    name, node = _option(document, path)
    ConfigStore.instance().store(name, node, group="problem")
    return name


def compose_for(
    document: dict[str, Any], path: Path, overrides: Sequence[str], folders: Sequence[Path] = ()
) -> dict[str, Any]:
    """Hydra takes longer than a small solve, so it composes each set of other settings only once. Numbers for
    the problem's own constants are put in here."""
    constants, others = dict(own) if isinstance(own := document.get("constants"), dict) else {}, []
    for override in overrides:
        key, _, value = override.partition("=")
        if (
            (name := key.removeprefix("problem.constants.")) in constants
            and name != key
            and NUMBER.fullmatch(value.lstrip("-"))
        ):
            constants[name] = json.loads(value)
        else:
            others.append(override)
    if folders or any(re.match(r"[+~]*(problem|experiment)", own) or "${" in own for own in others):
        return compose([f"problem={register(document, path)}", *overrides], folders)
    problem = {"file": str(path.resolve())} | document | ({"constants": constants} if constants else {})
    chosen = f"problem={_option(document, path)[0]}"
    typed = [chosen, *map(_as_typed, overrides)]
    return _with_its_model(copy.deepcopy(_settings(tuple(others))) | {"problem": problem, "overrides": typed})


def _with_its_model(config: dict[str, Any]) -> dict[str, Any]:
    """A CAD part goes to the finite elements, unless a model is named."""
    named = any(re.match(r"[+~]*(model|experiment)\b", own) for own in config["overrides"])
    if named or not cad_files(config["problem"]):
        return config
    return config | {"model": _settings(("model=fem",))["model"].copy()}


@lru_cache(64)
def _settings(overrides: tuple[str, ...]) -> dict[str, Any]:
    return compose([f"problem={register({}, Path('none'))}", *overrides])


def _choice(group: str, name: str, folders: list[Path]) -> str:
    if group == "problem":
        path = problem_path(name, folders)
        built_in = path.parent == CONF / "problem" and name == path.stem
        return name if built_in else register(read_document(path), path)
    name = {"true": "on", "false": "off"}.get(name.lower(), name)
    if name == "null" and group in ("experiment", *OPEN_GROUPS):
        return "none" if "none" in options(group) else name
    path = _file_of(group, name, folders)
    # Hydra would take ours
    if group in OPEN_GROUPS and name in options(group) and path != options(group)[name]:
        return _offered(group, [name], _entry_in(path))
    return name


def _file_of(group: str, name: str, folders: list[Path]) -> Path:
    if name not in (known := options(group, folders)):
        raise unknown(group, name, known)
    return known[name]


def _entry_in(path: Path) -> dict[str, Any]:
    with located(str(path)):
        try:
            entry: Any = OmegaConf.to_container(OmegaConf.load(path))
        except (yaml.YAMLError, OmegaConfBaseException, OSError, UnicodeError) as error:
            raise InputError(" ".join(str(error).split())) from None
        if not isinstance(entry, dict):
            raise InputError(f"expected keys such as {TARGET}.")
    return entry and {LABEL: path.stem} | entry


def _offered(group: str, names: list[str], node: dict[str, Any]) -> str:
    """An option of our making, for what Hydra cannot choose by itself. `_as_typed` undoes its name."""
    ConfigStore.instance().store(name := OFFERED.join(["", *names]), node, group=group)
    return name


def _several(group: str, names: list[str], folders: list[Path]) -> str:
    entries = {name: _entry_in(_file_of(group, name, folders)) for name in names}
    members = [entry if TARGET not in entry else {name: entry} for name, entry in entries.items()]
    return _offered(group, names, {k: v for own in members for k, v in own.items() if k != LABEL})


def _as_typed(override: str) -> str:
    key, _, value = override.partition("=")
    if key not in OPEN_GROUPS or not value.startswith(OFFERED):
        return override
    names = value.split(OFFERED)[1:]
    return f"{key}={names[0]}" if len(names) == 1 else f"{key}=[{','.join(names)}]"


def prepared(override: str, folders: list[Path]) -> str:
    """Check the choice of a group, and quote paths, which Hydra's grammar would otherwise read."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"'{override}' is not an override. Write key=value, as in problem={override}.")
    bare = (
        value[1:-1]
        if value[:1] in "'\"" and value[:1] == value[-1:] and value.count(value[:1]) == 2
        else value
    )
    if key in ("hydra.run.dir", "hydra.sweep.dir") and "${" not in value:
        return f"{key}={QuotedString(bare, Quote.single).with_quotes()}"
    group = key.lstrip("+")
    if re.fullmatch(rf"\w+\.{TARGET}", key):
        return f"++{override}"
    if group in SEVERAL and re.fullmatch(r"\[[^\[\]]*\]", bare):
        names = [name.strip(" '\"") for name in bare[1:-1].split(",") if name.strip()]
        return f"{group}={_several(group, names, folders) if names else 'none'}"
    if group not in GROUPS or re.match(r"(glob|choice)\(", value):
        return override
    names = (
        [bare] if group == "problem" and Path(bare).is_file() else [n.strip(" '\"") for n in value.split(",")]
    )
    return f"{group}={','.join(_choice(group, name, folders) for name in names)}"


def compose(overrides: Sequence[str], folders: Sequence[Path] = ()) -> dict[str, Any]:
    """Hydra's global state is left alone, so this also works inside another Hydra program."""
    with explained(overrides, folders):
        config = _load(overrides, folders)
        return plain(config, config.hydra)


def _load(overrides: Sequence[str], folders: Sequence[Path]) -> DictConfig:
    setup_globals()
    search_path = create_config_search_path(str(CONF))
    for folder in folders:
        search_path.prepend("command-line", f"file://{folder.resolve()}", SearchPathQuery(provider="schema"))
    return ConfigLoaderImpl(search_path).load_configuration("config", list(overrides), RunMode.RUN)


def plain(config: DictConfig, hydra: Any) -> dict[str, Any]:
    visible = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    result: Any = OmegaConf.to_container(visible, resolve=True, throw_on_missing=True)
    result["problem"] = {"file": f"{hydra.runtime.choices.problem}.yaml"} | result["problem"]
    for group in OPEN_GROUPS:
        result[group] = _normalised(group, result[group], hydra.runtime.choices.get(group))
    folders = [own.path for own in hydra.runtime.config_sources if own.provider == "command-line"]
    if folders and (
        TARGET in repr([result[group] for group in OPEN_GROUPS]) or result["problem"].get("solver")
    ):
        near = (os.path.relpath(folder, hydra.runtime.cwd) for folder in folders)  # they may move together
        result["config_folders"] = [*near, *folders]
    return _with_its_model(result | {"overrides": list(map(_as_typed, hydra.overrides.task))})


def _normalised(group: str, entry: Any, option: str | None) -> Any:
    if not isinstance(entry, dict):
        return entry
    if group not in SEVERAL:
        return normalised(group, entry, option)
    members = {entry.get(LABEL) or option: entry} if TARGET in entry else entry
    members = {name: own for name, own in members.items() if name != LABEL and own is not None}
    return {
        name: normalised(group, own, name) if isinstance(own, dict) else own for name, own in members.items()
    }


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        yield from (
            _keys(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [f"{prefix}{key}"]
        )


@contextmanager
def explained(overrides: Sequence[str], folders: Sequence[Path] = ()) -> Iterator[None]:
    """Hydra's errors, as one message with the cause and the valid choices."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(
            f"cannot read the override '{error.override}'. Write key=value; a list is [15,15]."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"a config file is not valid YAML: {' '.join(str(error).split())}") from None
    except UnicodeDecodeError:
        raise InputError("a file of the config folder is not UTF-8 text. Save it as UTF-8.") from None
    except (HydraException, OmegaConfBaseException) as error:
        message = " ".join(str(error).split("Config search path")[0].split())
        if wrong := re.match(r"Could not override '([^']*)'", message):
            choices = [o.split(",")[0] for o in overrides if o.partition("=")[0] in GROUPS and "(" not in o]
            config = _load(choices, folders)
            keys = [
                k
                for k in _keys(plain(config, config.hydra))
                if not k.startswith(("problem.solver", "problem.file", "overrides"))
            ]
            stems = [wrong[1].rsplit(".", cut)[0] + "." for cut in (1, 2)]
            near = next((found for stem in stems if (found := [k for k in keys if k.startswith(stem)])), None)
            if not wrong[1].startswith("hydra"):
                raise unknown(
                    "setting", wrong[1], near or dict.fromkeys([*GROUPS, *(k.split(".")[0] for k in keys)])
                ) from None
        if message.startswith("Ambiguous value"):
            message = "several values for one key make a sweep: add -m. A list is written [15,15]."
        raise InputError(message) from None
