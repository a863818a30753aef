"""A sweep: each task at each value of one scenario key."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from wnv_baselines.policies.scales import changed_move, mending_scale, operators
from wnv_env import InputError, Market, Scenario, load_scenario
from wnv_env.tasks import Task, load_market
from wnv_training.bench.leaderboard import ABOUT
from wnv_training.figures import TITLES


def written(value: Any) -> str:
    """Return a value of a key as it stands in a table or on an axis."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Sweep:
    """What `results.json` holds under `sweep`.

    Attributes:
        tasks: For each task as it was given, the names of its tasks at the `values`.
        scales: For each task as it was given, a sentence on whether an action keeps its meaning.
    """

    key: str
    values: list[Any]
    tasks: dict[str, list[str]]
    scales: dict[str, str]

    def columns(self) -> dict[str, dict[str, Any]]:
        """Return what each task adds to its rows of `results.csv`."""
        cells = [value if type(value) in (int, float) else written(value) for value in self.values]
        return {
            name: {self.key: cell}
            for names in self.tasks.values()
            for name, cell in zip(names, cells, strict=True)
        }


def _about_scales(key: str, markets: list[Market]) -> str:
    if move := changed_move(markets):
        users = None if key == "scale_users" else mending_scale(markets)
        return (
            f"The scales differ: {move} has another map from actions at some values of {key}. A policy that "
            "learned at one value is handicapped at another. The benchmark's learners train at each."
        ) + f" Set `scale_users={users}` to make the scales alike." * bool(users)
    counts = " A policy that learned among one number of operators can still be handicapped among another."
    is_counted = len(set(map(operators, markets))) > 1
    return f"The scales are alike: an action means the same at every value of {key}.{counts * is_counted}"


def _plain(value: Any) -> Any:
    return json.loads(
        json.dumps(value, default=lambda own: own.tolist() if hasattr(own, "tolist") else str(own))
    )


def sweep_over(
    tasks: Mapping[str, Task], key: str, values: Iterable[Any], overrides: Mapping[str, Any]
) -> tuple[dict[str, Scenario], Sweep]:
    """Return the scenarios of a sweep by name, and the sweep. A bad key or value is refused here."""
    if key in overrides:
        raise InputError(f"{key} is both set and varied. Give it once.")
    if key in (*ABOUT, *TITLES, "notes"):
        raise InputError(f"{key} cannot be varied, as results.csv has a column of that name.")
    if isinstance(values, str) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"To vary {key}, give a list of one or more values.")
    scenarios: dict[str, Scenario] = {}
    sweep = Sweep(key, _plain(values), {}, {})
    for name, task in tasks.items():
        markets: dict[str, Market] = {}
        for value, text in zip(values, map(written, sweep.values), strict=True):
            try:
                market = load_market(load_scenario(task, **overrides, **{key: value}))
            except InputError as error:
                raise InputError(f"At {key}={text}: {error}") from None
            if (own := f"{name} {key}={text}") in markets:
                raise InputError(f"{key}={text} is given twice. Give each value once.")
            markets[own], scenarios[own] = market, market.scenario
        sweep.tasks[name], sweep.scales[name] = list(markets), _about_scales(key, list(markets.values()))
    return scenarios, sweep
