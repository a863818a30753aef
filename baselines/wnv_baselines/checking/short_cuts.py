"""Hold each short cut against the rules, on a few episodes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from wnv_baselines import numerical
from wnv_baselines.baselines import Baselines
from wnv_baselines.checking.plays import any_players, episode, opening, play_again
from wnv_baselines.scoring import search
from wnv_baselines.scoring.deviations import Deviations
from wnv_env import Market, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.numerics.arrays import Array

REFERENCE = "reference"
_AGENTS = 6  # of a role, at most
_EXACT, _SEARCHED = 1e-6, 1e-3  # the errors that pass, as parts of the payoffs and of the turnover


def _agents(market: Market, roles: tuple[str, ...]) -> Iterator[tuple[str, int]]:
    for role in roles:
        count = len(market.roles[role].agents)
        yield from ((role, round(agent)) for agent in np.linspace(0, count - 1, min(count, _AGENTS)))


def _payoffs(played: Round, role: str) -> Array:
    return played.cleared[f"{role}.reward"]


def _differ(one: Array, other: Array) -> bool:
    return one.shape != other.shape or not np.allclose(one, other, _EXACT, _EXACT * np.abs(other).mean())


def _matters(gains: Array, played: Round) -> bool:
    """Return whether gains are more than a search's errors, and more than rounding where nothing trades."""
    measures = played.market.measures(played.cleared)
    scale = max(np.abs(measures.turnover).mean(), _SEARCHED * np.abs(measures.welfare).mean())
    return not np.maximum(gains, 0.0).mean() <= _SEARCHED * scale + 1e-12


def _best(played: Round, role: str, agent: int, players: dict[str, Player]) -> Array:
    stage = played.market.stage_of[role]
    payoffs = Deviations(played.market, played.states[stage], stage, players).of(role, agent, played.actions)
    return search.search(payoffs, [played.actions[role][:, agent]]).payoffs


def _reference(baselines: Baselines) -> dict[str, Player]:
    def actions(role: str, state: State) -> Array:
        moves = baselines.table[baselines.reference].strategies[role](baselines, state)
        return baselines.market.roles[role].to_actions(moves).astype(np.float32)

    return {role: partial(actions, role) for role in baselines.market.roles}


def _payoffs_alone(baselines: Baselines) -> str | None:
    market, others = baselines.market, any_players(baselines.market, 1)
    for played in episode(market, any_players(market, 0)):
        for role, agent in _agents(market, market.stages[-1]):
            actions = others[role](played.cleared)
            quick = market.payoffs_alone(played.cleared, role, market.roles[role].to_moves(actions))
            if quick is not None and (
                quick.shape != actions.shape[:2]
                or _differ(quick[:, agent], played.payoff_if(role, agent, actions[:, agent], {}))
            ):
                return f"gives {role}_{agent} another payoff than `clear` does for the same moves"
    return None


def _clear_beside(baselines: Baselines) -> str | None:
    market, others = baselines.market, any_players(baselines.market, 1)
    for played in episode(market, any_players(market, 0)):
        twin = Round(market, played.states[:-1], {}, {}).finish(others)
        if (beside := market.clear_beside(twin.states[-1], played.cleared)) is None:
            return None
        for role, agent in _agents(market, market.stages[-1]):
            alone = played.payoff_if(role, agent, twin.actions[role][:, agent], {})
            if _differ(beside[f"{role}.reward"][:, agent], alone):
                return f"gives {role}_{agent} another payoff than `clear` does against the same rivals"
    return None


def _is_memoryless(baselines: Baselines) -> str | None:
    market = baselines.market
    if not market.is_memoryless:
        return None
    # A still network's first round stands for all, so that must be the same game too.
    histories = [list(episode(market, any_players(market, seed), min(market.rounds, 32))) for seed in (0, 1)]
    for one, other in zip(*histories, strict=True):
        earlier = other if market.network.changes else histories[1][0]
        again = play_again(one, earlier.states[0])
        if any(_differ(_payoffs(again, role), _payoffs(one, role)) for role in market.roles):
            return "is true, but the payoffs of the same moves depend on earlier rounds"
    return None


def _best_responses(baselines: Baselines) -> str | None:
    market = baselines.market
    *_, last = episode(market, any_players(market, 0))
    rounds = [last]
    if baselines.reference != numerical.NAME:  # arbitrary rivals may leave nothing worth answering
        rounds.append(Round.play(market, opening(market)[0], _reference(baselines)))
    for played in rounds:
        for role, agent in _agents(market, market.stages[-1]):
            if (moves := baselines.best_responses(played.cleared, role)) is not None:
                claimed = played.payoff_if(role, agent, market.roles[role].to_actions(moves)[:, agent], {})
                if _matters(gains := _best(played, role, agent, {}) - claimed, played):
                    return (
                        f"is not the best: by the rules, {role}_{agent} can earn up to {gains.max():.3g} more"
                    )
    return None


def _ideal_payoffs(baselines: Baselines) -> str | None:
    market = baselines.market
    if not baselines.is_equilibrium or baselines.reference == numerical.NAME:
        return None
    played = Round.play(market, opening(market)[0], _reference(baselines))
    for role in market.stages[-1]:
        ideal = baselines.ideal_payoffs(played.cleared, role)
        if ideal is not None and _matters(ideal - _payoffs(played, role), played):
            return f"holds {role} to more than it earns at the equilibrium"
    return None


def _best_in_hindsight(baselines: Baselines) -> str | None:
    """Look for steady actions that earn more. In an episode of one round, a search finds the best itself."""
    market = baselines.market
    if not baselines.in_hindsight:
        return None
    rounds = list(episode(market, any_players(market, 0), market.rounds))
    for role, agent in _agents(market, market.stages[-1]):
        claimed = baselines.best_in_hindsight([played.cleared for played in rounds], role)[:, agent]
        if len(rounds) == 1:
            if _matters(np.abs(claimed - _best(rounds[0], role, agent, {})), rounds[0]):
                return f"is not the most that {role}_{agent} can earn in an episode of one round"
            continue
        for level in np.linspace(-1.0, 1.0, 7):
            players = {
                name: partial(_replayed, rounds, name, agent if name == role else None, level)
                for name in market.roles
            }
            earned = sum(
                _payoffs(played, role)[:, agent] for played in episode(market, dict(players), len(rounds))
            )
            if _matters((earned - claimed) / len(rounds), rounds[0]):
                return f"is less than {role}_{agent} earns with the steady action {level:.2f}"
    return None


def _replayed(rounds: list[Round], role: str, agent: int | None, level: float, state: State) -> Array:
    actions = rounds[int(state["round"][0])].actions[role].copy()
    if agent is not None:
        actions[:, agent] = level
    return actions


def _equilibrium(baselines: Baselines) -> str | None:
    market, state = baselines.market, opening(baselines.market)[0]
    is_claimed = baselines.is_equilibrium and baselines.reference != numerical.NAME
    if not is_claimed or baselines.in_hindsight or baselines.caveat(state):
        return None
    played = Round.play(market, state, players := _reference(baselines))
    for role, agent in _agents(market, tuple(market.roles)):
        if _matters(gains := _best(played, role, agent, players) - _payoffs(played, role)[:, agent], played):
            return f"is no equilibrium: by the rules, {role}_{agent} can earn up to {gains.max():.3g} more"
    return None


_DELETE = "Mend it, or delete it."
_CHECKS: dict[str, tuple[Callable[[Baselines], str | None], str]] = {
    "is_memoryless": (_is_memoryless, "Set it to False."),
    "payoffs_alone": (_payoffs_alone, _DELETE),
    "clear_beside": (_clear_beside, _DELETE),
    "best_responses": (_best_responses, _DELETE),
    "ideal_payoffs": (_ideal_payoffs, _DELETE),
    "best_in_hindsight": (_best_in_hindsight, "Mend it."),
    REFERENCE: (_equilibrium, 'Mend it, name "numerical" instead, or set `is_equilibrium` to False.'),
}


def short_cut_faults(market: Market, baselines_of: Callable[[Market], Baselines]) -> dict[str, str]:
    """Return a sentence and a mend for each short cut that the rules contradict. `market` stays untouched."""
    faults: dict[str, str] = {}
    baselines = baselines_of(type(market)(market.scenario))
    checks = [(name, baselines) for name in _CHECKS]
    if baselines.in_hindsight:
        brief = type(market)(market.scenario.model_copy(update={"rounds": 1}))
        checks.append(("best_in_hindsight", baselines_of(brief)))
    for name, own in checks:
        check, mend = _CHECKS[name]
        if name not in faults and (fault := check(own)):
            owner = type(market if hasattr(Market, name) else own).__name__
            faults[name] = f"`{owner}.{name}` {fault}. {mend}"
    return faults
