"""The options of `solve`, as overrides and as the objects that no override can spell."""

from collections.abc import Iterator, Mapping
from typing import Any

from bumpcli.components import TARGET
from bumpcli.errors import InputError, located
from bumpcli.groups import OPEN_GROUPS, SEVERAL
from bumpcli.jobs.mapping import as_json


def split_objects(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The rest, and the objects by their components' keys. A class becomes a `_target_`."""
    rest, objects = dict(options), dict[str, Any]()
    for group in (group for group in OPEN_GROUPS if not isinstance(options.get(group), str | Mapping | None)):
        value = rest.pop(group)
        if group in SEVERAL:
            members = list(value) if isinstance(value, list | tuple) else [value]
            rest[group] = [own for own in members if isinstance(own, str)]
            objects |= {f"{group}.{k}": own for k, own in enumerate(members) if not isinstance(own, str)}
        elif isinstance(value, type):
            rest[group] = {TARGET: value}
        elif group in ("optimizer", "scheduler"):
            raise InputError(
                f"the {group} is made once its parameters are known, so give its class and its "
                f"settings, as in "
                f"optimizer={{'{TARGET}': torch.optim.AdamW, 'lr': 1e-3}}."
            )
        else:
            objects[group] = value
    return rest, objects


def overrides_of(options: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in options.items():
        if not isinstance(value, Mapping):
            with located(f"{prefix.lstrip('+')}{key}"):
                text = _spelt(value, key)
            yield f"{prefix}{key}={text}"
        elif TARGET in value and not prefix:
            yield from overrides_of(value, f"++{key}.")
        else:
            if "name" in value and not prefix:
                yield f"{key}={value['name']}"
            yield from overrides_of(
                {k: v for k, v in value.items() if k != "name" or prefix}, f"{prefix}{key}."
            )


def _spelt(value: Any, key: str = "") -> str:
    """In Hydra's grammar, whose keys have no quotes. A function becomes a `_partial_` entry."""
    if key == TARGET and not isinstance(value, str):
        return as_json(_importable(value))
    if callable(value):
        return _spelt({TARGET: value, "_partial_": True})
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{name}: {_spelt(own, name)}' for name, own in value.items())}}}"
    return f"[{', '.join(map(_spelt, value))}]" if isinstance(value, list | tuple) else as_json(value)


def _importable(cls: Any) -> str:
    """PyTorch's own classes go by their public names, which a saved run may use without trust."""
    if "<" in (name := getattr(cls, "__qualname__", "<")):
        raise InputError(f"{cls!r:.60} cannot be imported by its name. Define it at the top of a file.")
    is_optimizer = cls.__module__.startswith("torch.optim.") and "lr_scheduler" not in cls.__module__
    return f"torch.optim.{name}" if is_optimizer else f"{cls.__module__}.{name}"
