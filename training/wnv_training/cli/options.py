"""The options that several subcommands share, and the scenarios and policies that they stand for."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, BadParameter, Option

if TYPE_CHECKING:
    from wnv_env import Scenario


def _count(text: str) -> int:
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise BadParameter(f"{text!r} is not a whole number, such as 20000 or 2e4.")


TASK_HELP = "A preset such as kelly/varied, or a TOML file."
Task = Annotated[str, Argument(help=TASK_HELP, metavar="TASK")]
RunTask = Annotated[str | None, Argument(help=f"{TASK_HELP} By default, that of --run.", metavar="TASK")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a scenario key, in TOML. May be repeated."),
]
Baseline = Annotated[str, Option(help="A baseline from `wnv list`.")]
Run = Annotated[Path | None, Option(metavar="DIR", help="A run folder. Other roles play --baseline.")]
Policy = Annotated[
    str | None,
    Option(
        metavar="MODULE:NAME",
        help="Your own policy: NAME in MODULE.py, here or installed. Other roles play --baseline.",
    ),
]
Seed = Annotated[int, Option(help="Decides all that is random.")]
Steps = Annotated[
    int | None,
    Option(
        parser=_count, metavar="N", help="Actions to learn from, over all roles. The default suits --algo."
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON, one object a line.")]


def _read_value(option: str, key: str, text: str) -> Any:
    import tomllib

    from wnv_env import InputError

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if text.startswith(("{", "[")):
            raise InputError(
                f"{option} {key}: not valid TOML ({error}). Put text in double quotes."
            ) from None
        return text  # a bare word


def read_settings(settings: list[str] | None) -> dict[str, Any]:
    """Return the overrides that the `--set` options stand for."""
    from wnv_env import InputError
    from wnv_training.cli.compiling import announce_compiling

    announce_compiling()
    overrides = {}
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: write it as key=value, such as rounds=20.")
        overrides[key] = _read_value("--set", key, text)
    return overrides


def read_sweep(options: list[str]) -> tuple[str, list[Any]]:
    """Return the key and the values of `--vary`. A comma within brackets or quotes parts nothing."""
    from wnv_env import InputError

    key, _, listed = (part.strip() for part in options[0].partition("="))
    if len(options) > 1:
        raise InputError("--vary is given twice, but a sweep has one key. Give the other with --set.")
    texts, depth = [""], 0
    for token in re.findall(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", listed, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            texts.append("")
        else:
            texts[-1] += token
    if not key or not all(map(str.strip, texts)):
        raise InputError(f"--vary {options[0]}: write it as KEY=A,B,C, such as num_operators=2,4,8.")
    return key, [_read_value("--vary", key, text.strip()) for text in texts]


def load_task(task: "str | Scenario", settings: list[str] | None) -> "Scenario":
    """Return the scenario of a task under the `--set` options."""
    from wnv_env import load_scenario

    return load_scenario(task, **read_settings(settings))


class Game(NamedTuple):
    """A scenario and who plays it, each with the name to print."""

    task: str
    scenario: "Scenario"
    name: str
    policy: Any


def load_game(
    task: str | None, settings: list[str] | None, baseline: str, run: Path | None, policy: str | None
) -> Game:
    """Return what `TASK`, `--set`, `--baseline`, `--run` and `--policy` ask for."""
    from wnv_baselines.runs import run_scenario
    from wnv_env import InputError
    from wnv_training.own_policies import OwnPolicy

    if run is not None and policy is not None:
        raise InputError("Give --run or --policy, not both. A policy can be a dict that names run folders.")
    # The module comes first, as it may register the task's market or radio parts.
    own = run if policy is None else OwnPolicy.parse(policy).load()
    if task:
        scenario = load_task(task, settings)
    elif run is not None:
        scenario = load_task(run_scenario(run), settings)
        task = f"the run's {scenario.market} scenario"
    else:
        raise InputError("Give a TASK, or --run to use a run's own scenario.")
    name = str(policy or run or baseline)
    if policy is not None and own is None:
        raise InputError(f"--policy {policy} is None, not a policy.")
    return Game(task, scenario, name, _beside_baseline(scenario, own, name, baseline))


def _beside_baseline(scenario: "Scenario", own: Any, name: str, baseline: str) -> Any:
    from wnv_baselines.policies import assign, check_baseline
    from wnv_env import InputError
    from wnv_env.tasks import load_market

    market = load_market(scenario)
    check_baseline(market, baseline)
    if own is None or baseline == "reference":
        return baseline if own is None else own
    if not isinstance(own, Mapping):
        own = {role: part for role, part in assign(market, own).items() if part != "reference"}
    if all(role in own or set(market.roles[role].agents) <= own.keys() for role in market.roles):
        raise InputError(f"{name} plays every role, so --baseline has none to play. Give one of the two.")
    return dict.fromkeys(market.roles, baseline) | dict(own)
