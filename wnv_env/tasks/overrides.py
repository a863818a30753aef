"""Replace keys of a scenario, before it is validated."""

from collections.abc import Iterator, Mapping
from typing import Any

from wnv_env.guards.arguments import plain
from wnv_env.guards.errors import InputError
from wnv_env.scenario.keys import counted_operators
from wnv_env.tasks.measurements import forget_outdated, is_series


def override(keys: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each key of `overrides` in `keys`. A dotted key reaches into tables and lists."""
    for key, value in sorted(overrides.items(), key=lambda item: item[0] != "num_operators"):
        if key.split(".")[0] == "operators":  # so that a key can reach one of the repeated operators alone
            keys |= counted_operators(keys)
        _assign(keys, key.split("."), value, key)


def _dotted(table: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, item in table.items():
        if isinstance(item, Mapping):
            yield from ((f"{name}.{rest}", value) for rest, value in _dotted(item))
        else:
            yield str(name), item


def _assign(holder: Any, steps: list[str], value: Any, key: str) -> None:
    step: Any = steps[0]
    if isinstance(holder, list):
        if not step.isdecimal():
            for item in holder:
                _assign(item, steps, value, key)
            return
        step = int(step)
        if step >= len(holder):
            raise InputError(f"{key}: there are only {len(holder)} entries, counted from 0.")
    elif not isinstance(holder, dict):
        raise InputError(f"{key}: {step!r} cannot be set, because what holds it is not a table.")
    elif holder.get(step) is None:
        holder[step] = {}
    if len(steps) > 1:
        _assign(holder[step], steps[1:], value, key)
    elif isinstance(value, Mapping) and isinstance(holder[step], list):
        for name, item in _dotted(value):  # TOML reads an unquoted `operators.0.users = 3` as tables
            _assign(holder[step], name.split("."), item, f"{key}.{name}")
    elif steps == [key] and isinstance(value, Mapping) and isinstance(holder[step], dict):
        holder[step] |= plain(value)  # a top-level table keeps the keys that are not named
    else:
        holder[step] = plain(value)
    if isinstance(holder, dict) and is_series(key.split(".")[: -len(steps)]):
        forget_outdated(holder, step)
