"""Turn a task (a preset's name, a file or a scenario) and overrides into a validated scenario."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, get_args

from pydantic import BaseModel, ValidationError

from wnv_env.engine.batch import batch_size
from wnv_env.game.market import Market
from wnv_env.guards import limits
from wnv_env.guards.arguments import plain
from wnv_env.guards.errors import InputError, suggest
from wnv_env.radio.parts import check_part_names
from wnv_env.scenario import MANY, ONE, Scenario
from wnv_env.series.textfiles import readings
from wnv_env.tasks import registry
from wnv_env.tasks.measurements import anchor_files, read_measurements
from wnv_env.tasks.overrides import override

Task: TypeAlias = str | os.PathLike[str] | Scenario | Mapping[str, Any]

_MAX_REPORTED = 5
_QUOTED = re.compile(r"'(?:true|false|[-+]?\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?)'")
_SEATS_ONLY = 'It belongs to a Gymnasium seat, such as gymnasium.make("wnv/KellyMvno-v0")'
_MADE_ONLY = "It is an option of the PettingZoo, Gymnasium and SB3 environments, as you make one."
_ELSEWHERE = {  # arguments of other calls, which get here as overrides
    "seed": "Call `reset(seed=...)`, or `seed(...)` on an SB3 VecEnv. The command has --seed.",
    "max_episode_steps": "Set `rounds`.",
    "task": "Give the task as the first argument, or as `scenario` to a Gymnasium id.",
    "scenario": "Give the task as the first argument, or as `task` to a PettingZoo id.",
    "agent": f"{_SEATS_ONLY}.",
    "others": f"{_SEATS_ONLY}, and to make_vec_env.",
    "threads": "It belongs to batch_env and the vector environments. All else runs on one thread.",
    "num_envs": "It belongs to batch_env and gymnasium.make_vec.",
    "pad": "It belongs to wnv_env.parallel_env and wnv_env.env.",
    **dict.fromkeys(("metrics", "reward", "bins"), _MADE_ONLY),
}


def load_scenario(task: Task, /, **overrides: Any) -> Scenario:
    """Return the validated scenario of a task.

    Args:
        task: `"kelly/classic"`, `"kelly"` (its default preset), the path of a TOML file, a mapping with the
            keys of such a file, or a scenario.
        **overrides: Scenario keys to replace. A dotted key reaches into tables: `"operators.0.users"` sets
            one operator's key, and `"operators.users"` every operator's.

    Raises:
        InputError: The message names the file, the key and the mend.
    """
    if isinstance(task, Scenario):
        if (market := registry.market_of(task)) != task.market:
            task = task.model_copy(update={"market": market})
        if not overrides:
            return _with_known_parts(task, f"the {task.market} scenario")
        source, keys = (
            f"the {task.market} scenario",
            task.model_dump(exclude_unset=True) | {"market": task.market},
        )
    elif isinstance(task, str | os.PathLike):
        source, keys = os.fspath(task), _read(task)
    elif isinstance(task, Mapping):
        source = "the task"
        keys = _on_base({str(key): plain(value) for key, value in task.items()}, source)
    else:
        raise InputError(f"A task is a name, a path, a mapping or a scenario, not {type(task).__name__}.")
    try:
        if "base" in overrides:
            raise InputError("base: only a scenario file can have this key. Give the preset as the task.")
        override(keys, overrides)
        anchor_files(keys, Path())
        read_measurements(keys, task.model_dump() if isinstance(task, Scenario) else {})
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return validate_scenario(keys, source)


def load_market(task: Task, num_envs: int = 1, /, **overrides: Any) -> Market:
    """Return the rules of a task, after checking that a batch of `num_envs` copies would fit in memory.

    The other arguments are those of `load_scenario`, and `max_cycles` for `rounds`.
    """
    if (max_cycles := overrides.pop("max_cycles", None)) is not None:
        overrides["rounds"] = max_cycles
    if plain(overrides.get("threads")) == 1:  # which one configuration may give to every kind of environment
        del overrides["threads"]
    scenario = load_scenario(task, **overrides)
    batch_size(num_envs, scenario)
    return registry.market_type(scenario.market)(scenario)


def validate_scenario(keys: dict[str, Any], source: str) -> Scenario:
    """Return the scenario with these keys. `source` names their origin in an error."""
    if not isinstance(keys.get("market"), str):
        for key in keys:
            if key != "market" and (near := get_close_matches(key.lower(), ["market", "base"], 1, 0.75)):
                raise InputError(f"{source}: {key}: unknown key. Did you mean {near[0]!r}?")
        raise InputError(f"{source}: set the key `market` to one of {', '.join(registry.market_names())}.")
    try:
        model = registry.market_type(keys["market"]).scenario_type
        scenario = model.model_validate(keys)
    except InputError as error:
        raise InputError(f"{source}: market: {error}") from None
    except ValidationError as error:
        # A misspelt key also makes the right one missing, so unknown keys come first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = [f"{source}: {_explain(model, fault)}" for fault in faults[:_MAX_REPORTED]]
        raise InputError("\n".join(lines)) from None
    return _with_known_parts(scenario, source)


def _with_known_parts(scenario: Scenario, source: str) -> Scenario:
    try:
        check_part_names(scenario.dynamics)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return scenario


def _text(path: Path) -> str:
    """Return a scenario file's text. A guessed code page is good enough for comments, but not for values."""
    text, *other_readings = islice(readings(path, limits.MAX_SCENARIO_BYTES), 2)
    if other_readings and (guessed := re.search(r"^[^#\n]*[^\x00-\x7f]", text, re.MULTILINE)):
        line = text.count("\n", 0, guessed.start()) + 1
        raise InputError(f"{path}: line {line} is in an unknown code page. Save the file as UTF-8.")
    return text


def _read(task: str | os.PathLike[str]) -> dict[str, Any]:
    preset = registry.preset_path(task) if isinstance(task, str) else None
    path = preset or Path(task)
    if os.path.isfile(path / "run.json"):
        raise InputError(f"{task} is a run folder, not a task. Give it as the policy, or after --run.")
    if isinstance(task, str) and not path.suffix and not os.path.isfile(path):
        names = [*registry.market_names(), *registry.list_tasks()]
        raise InputError(f"{task!r} is neither a task nor a scenario file. {suggest(task, names)}")
    keys = _on_base(_parse(path), path)
    anchor_files(keys, path.parent)
    # A variant inherits files that name its parent.
    return keys | {"market": str(task).partition("/")[0]} if preset else keys


def _parse(path: Path) -> dict[str, Any]:
    text = _text(path)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_culprit(text, str(error))}") from None
    if not keys:
        raise InputError(f'{path} is empty. Set the key `market`, or start from a preset: base = "kelly".')
    return keys


def _culprit(text: str, message: str) -> str:
    """Quote the line of a TOML error, and name what a web page or a word processor may have left there."""
    if not (place := re.search(r"line (\d+), column (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if line.startswith("```"):
        return ". Remove the lines of backticks, which are Markdown's."
    sign = line[int(place[2]) - 1 :][:1]
    name = unicodedata.name(sign, "unknown sign").lower() if not sign.isascii() else ""
    return f", in {line!r:.80}." + (f" Replace the {name} with a plain ASCII character." if name else "")


def _on_base(keys: dict[str, Any], source: str | Path) -> dict[str, Any]:
    """Return these keys on top of those of the preset that `base` names, if any."""
    if "base" not in keys:
        return keys
    name = str(keys.pop("base"))
    try:
        if registry.preset_path(name) is None:
            raise InputError(f"base: no task {name!r}. {suggest(name, registry.list_tasks())}")
        override(based := _read(name) | {"description": ""}, keys)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return based


def table_in(annotation: Any) -> Any:
    """Return the model of the table, or of the list of tables, that a key of this type holds, or None."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def _explain(model: Any, fault: Any) -> str:
    steps = [step for step in fault["loc"] if step not in (ONE, MANY)]
    key = ".".join(map(str, steps))
    if fault["type"] == "extra_forbidden":
        top_level = known = [*model.model_fields, "base"]
        for step in steps[:-1]:
            model = model if isinstance(step, int) else table_in(model.model_fields[step].annotation)
            known = list(model.model_fields)
        if len(steps) > 1 and steps[-1] in top_level:
            return f"{key}: unknown key here. Move it above the first [table], to the top level."
        return f"{key}: unknown key. {_ELSEWHERE.get(key) or suggest(steps[-1].lower(), known)}"
    if fault["type"] == "missing":
        return f"{key}: missing. Add this key."
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
        return f"{key + ': ' if key else ''}{cause}{'' if cause.endswith(('.', '?')) else '.'}"
    problem = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
    shown = repr(fault["input"])
    if fault["type"] in ("int_type", "float_type", "bool_type") and _QUOTED.fullmatch(shown):
        return f"{key}: {problem}, but is the text {shown}. Write it without quotes."
    return f"{key}: {problem}" + (f", but is {shown}." if len(shown) < 60 else ".")
