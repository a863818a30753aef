"""Say which policy plays which role or agent, and make the players."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from wnv_baselines.baselines import Baselines
from wnv_baselines.policies import models
from wnv_baselines.policies.observing import ModelPlayer, ObservingPlayer
from wnv_baselines.policies.players import (
    AnalyticPlayer,
    ConstantPlayer,
    MixedPlayer,
    RandomPlayer,
    ScatteredPlayer,
)
from wnv_baselines.policies.scales import handicaps
from wnv_baselines.registry import baselines_of, list_baselines
from wnv_baselines.runs import RECORD, load_actors
from wnv_env import InputError, Market
from wnv_env.engine.rounds import Player
from wnv_env.guards.errors import suggest
from wnv_env.views.actions import Actions

Policy: TypeAlias = Any
"""A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of observations
to a batch of actions, or a dict of these by role or by agent. Whoever is left out plays `reference`."""

_NO_FORMS: Mapping[str, Actions] = {}


class Amendment(ABC):
    """One agent's policy that changes what another policy plays.

    Attributes:
        base: The policy that it changes. None is that of the agent's role.
    """

    base: Policy

    @property
    @abstractmethod
    def informed(self) -> bool:
        """Whether the change reads more than the agent knows."""

    @abstractmethod
    def player(self, baselines: Baselines, role: str, agent: int, players: Mapping[str, Player]) -> Player:
        """Return the player of the agent's role. `players` are everyone's, with `base` in its place."""


def _last_amendment(chosen: Mapping[str, Policy]) -> tuple[str, Amendment, dict[str, Policy]] | None:
    """Return an agent that has an amendment, the amendment, and everyone's policies without it."""
    for agent, own in reversed(list(chosen.items())):
        if isinstance(own, Amendment):
            rest = {name: other for name, other in chosen.items() if name != agent}
            return agent, own, rest if own.base is None else rest | {agent: own.base}
    return None


def baseline_names(market: Market) -> list[str]:
    """Return every name that chooses a baseline of a market."""
    return ["reference", "scattered", *list_baselines(market.name)]


def check_baseline(market: Market, name: str) -> None:
    """Raise an error unless `name` chooses a baseline of the market."""
    if name not in (names := baseline_names(market)):
        hint = "Give a run folder as --run." if os.path.isfile(os.path.join(str(name), RECORD)) else None
        raise InputError(f"{market.name} has no baseline {name!r}. {hint or suggest(str(name), names)}")


def _is_baseline(market: Market, policy: Policy) -> bool:
    return isinstance(policy, str) and policy in baseline_names(market)


def _run_actors(market: Market, folder: str | os.PathLike[str]) -> Mapping[str, Any]:
    if isinstance(folder, str) and not os.path.exists(folder) and os.sep not in folder:
        hint = suggest(folder, baseline_names(market))
        raise InputError(f"{market.name} has no baseline {folder!r}, and it is not a run folder. {hint}")
    if os.path.isfile(folder):
        raise InputError(
            f"{folder} is a file, not a run folder. Load a saved model with its own library, as in "
            "`PPO.load(path)`, and give the model as the policy, or make it a run folder with `save_run`."
        )
    return load_actors(folder, market)


def _refusal(*misfits: str | None) -> InputError:
    return InputError(
        f"The model {'; and it '.join(filter(None, misfits))}. {models.SCORE_INSIDE} "
        "Otherwise use the scenario that it was trained on."
    )


def _role_of_bare(market: Market, policy: Policy, forms: Mapping[str, Actions]) -> str:
    """Return the one role that a model or function without a name can play."""
    misfits = {role: models.misfit(policy, market, role, forms.get(role)) for role in market.roles}
    fitting = [role for role, misfit in misfits.items() if misfit is None]
    if not fitting:
        raise _refusal(*misfits.values())
    if len(fitting) > 1:
        raise InputError(
            f"Say which of {', '.join(market.roles)} the policy plays, as in {{'mvno': policy}}, "
            "or which agent, as in {'mvno_0': policy}."
        )
    role, count = fitting[0], len(market.roles[fitting[0]].agents)
    if count > 1 and models.may_be_for_one_seat(policy):
        seat = models.trained_seat(policy)
        history = f"was trained in the seat of {seat} alone" if seat else "may have been trained in one seat"
        warnings.warn(
            f"This model {history}, but here it plays all {count} agents of its role. Give "
            f"{{{seat or f'{role}_0'!r}: model}} for that seat, or {{{role!r}: model}} for all.",
            stacklevel=2,
        )
    return role


def assign(market: Market, policy: Policy, forms: Mapping[str, Actions] = _NO_FORMS) -> dict[str, Policy]:
    """Return a baseline's name, a model or a function for each role, and for each agent that has its own."""
    if _is_baseline(market, policy):
        return dict.fromkeys(market.roles, policy)
    if isinstance(policy, str | os.PathLike):
        policy = _run_actors(market, policy)
    elif not isinstance(policy, Mapping):
        policy = {_role_of_bare(market, policy, forms): policy}
    roles = {name: role.name for role in market.roles.values() for name in (role.name, *role.agents)}
    chosen = dict.fromkeys(market.roles, "reference")
    for name, own in policy.items():
        if (role := roles.get(name)) is None:
            raise InputError(f"This scenario has no role or agent {name!r}. {suggest(str(name), roles)}")
        if isinstance(own, str | os.PathLike) and not _is_baseline(market, own):
            folder, own = own, _run_actors(market, own).get(role)
            if own is None:
                raise InputError(f"{folder}: this run did not train the role {role!r}.")
        if isinstance(own, Amendment) and name == role:
            raise InputError(f"A deviation is one agent's policy: give it for {role}_0, say, not for {role}.")
        if not isinstance(own, str | Amendment) and not hasattr(own, "predict") and not callable(own):
            raise InputError(f"The policy for {name} is not a name, folder, model or function: {own!r:.60}.")
        if getattr(own, "__name__", "") == "predict" and models.is_from_sb3(getattr(own, "__self__", None)):
            raise InputError(f"The policy for {name} is a model's `predict`. Give the model itself.")
        if misfit := models.misfit(own, market, role, forms.get(role)):
            raise _refusal(misfit)
        chosen[name] = own
    return chosen


def _make_player(
    baselines: Baselines, role: str, agent: int | None, policy: Policy, dtype: Any, form: Actions | None
) -> Player:
    market = baselines.market
    if hasattr(policy, "predict"):
        models.warn_of_lost_preprocessing(policy, role)
        return ModelPlayer(market, role, policy, agent, models.grid_of(policy, form))
    if not isinstance(policy, str):
        return ObservingPlayer(market, role, policy, agent)
    if policy == "random":
        return RandomPlayer(market, role)
    if policy == "constant":
        return ConstantPlayer(baselines, role)
    if policy == "scattered":
        return ScatteredPlayer(baselines, role)
    name = baselines.reference if policy == "reference" else policy
    return AnalyticPlayer(baselines, baselines.table[name], role, dtype)


def make_players(
    market: Market,
    policy: Policy,
    baselines: Baselines | None = None,
    dtype: Any = np.float32,
    forms: Mapping[str, Actions] = _NO_FORMS,
) -> dict[str, Player]:
    """Return a player for every role. Policies that are given the same `baselines` share its solutions.

    `forms` are an environment's actions by role, and let a model play that was trained on its `bins`.
    """
    baselines, chosen = baselines or baselines_of(market), assign(market, policy, forms)
    if amended := _last_amendment(chosen):
        agent, amendment, rest = amended
        name, _, index = agent.rpartition("_")
        plain = make_players(market, rest, baselines, dtype, forms)
        return plain | {name: amendment.player(baselines, name, int(index), plain)}
    for handicap in handicaps(market, chosen):
        warnings.warn(handicap, stacklevel=2)
    players = {}
    for name, role in market.roles.items():
        own = {
            index: _make_player(baselines, name, index, chosen[agent], dtype, forms.get(name))
            for index, agent in enumerate(role.agents)
            if agent in chosen
        }
        is_needed = len(own) < len(role.agents)
        shared = (
            _make_player(baselines, name, None, chosen[name], dtype, forms.get(name)) if is_needed else None
        )
        if len(role.agents) == 1 or not own:
            players[name] = shared or own[0]
        else:
            players[name] = MixedPlayer(role, shared, own)
    return players


def is_informed(market: Market, chosen: Mapping[str, Policy], roles: Sequence[str] = ()) -> bool:
    """Return whether the policy of any agent, or any of these `roles`, reads more than the agent knows."""
    if amended := _last_amendment(chosen):
        return amended[1].informed or is_informed(market, assign(market, amended[2]), roles)
    informed = list_baselines(market.name) | {"reference": True, "scattered": False}
    agents = ((name, agent) for name in roles or market.roles for agent in market.roles[name].agents)
    used = (chosen.get(agent, chosen[name]) for name, agent in agents)
    return any(isinstance(own, str) and informed[own] for own in used)
