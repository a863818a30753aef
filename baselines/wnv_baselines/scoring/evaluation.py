"""Play policies on the same episodes, and score them against the reference."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wnv_baselines.baselines import Baselines
from wnv_baselines.policies import Policy, by_role, make_players
from wnv_baselines.registry import baselines_of, list_baselines
from wnv_baselines.scoring.regret import Regrets
from wnv_baselines.scoring.scores import Evaluation, jain_fairness, score
from wnv_env import BatchEnv, InputError, Market, limits
from wnv_env.arrays import Array
from wnv_env.batch import whole_number
from wnv_env.rounds import Round
from wnv_env.tasks import Task, load_market


class _Player:
    """One policy's episodes, and its totals for each of them."""

    def __init__(
        self, baselines: Baselines, policy: Policy, episodes: int, seed: int, with_regret: bool
    ) -> None:
        self.market = market = baselines.market
        self.policy = by_role(market, policy)
        self.players = make_players(market, self.policy, baselines)
        self.regrets = Regrets(baselines, self.players) if with_regret else None
        self.batch = BatchEnv(market, episodes)
        self.batch.begin(seed)
        self.state = self.batch.state
        self.totals: dict[str, Array] = defaultdict(lambda: np.zeros(episodes))

    def play_round(self, settled: bool) -> None:
        played = Round.play(self.market, self.state, self.players)
        measures = self.market.measures(played.cleared)
        figures = {
            "welfare": measures.welfare,
            "revenue": measures.revenue,
            "turnover": measures.turnover,
            "fairness": jain_fairness(measures.holdings),
            "utilisation": measures.holdings.sum(axis=1),
        }
        figures |= {f"{role}.payoff": played.cleared[f"{role}.reward"].mean(axis=1) for role in self.players}
        for role, gains in (self.regrets(played) if self.regrets else {}).items():
            figures[f"{role}.nash_conv"] = gains.unilateral.sum(axis=1)
            figures[f"{role}.regret"] = gains.strict.sum(axis=1)
        for name, values in figures.items():
            self.totals[name] += values
            self.totals[f"{name}.settled"] += values * settled
        self.state = self.market.next_round(played.cleared, self.batch.rng)


def _is_informed(market: Market, policy: Mapping[str, Policy]) -> bool:
    informed = list_baselines(market.name) | {"reference": True}
    return any(isinstance(own, str) and informed[own] for own in policy.values())


def compare(
    task: Task,
    policies: Mapping[str, Policy],
    episodes: int = 100,
    seed: int = 0,
    *,
    on_round: Callable[[int, int], None] | None = None,
    **overrides: Any,
) -> dict[str, Evaluation]:
    """Score several named policies on the same episodes, solving the reference only once.

    `on_round(done, total)` is called after each round. The other arguments are those of `evaluate`.
    """
    if not isinstance(policies, Mapping) or not policies:
        raise InputError("`policies` must be a dict from names to policies, with at least one entry.")
    market = load_market(task, **overrides)
    most = min(limits.MAX_ENVS, limits.MAX_BATCH_CELLS // market.scenario.cells() // (len(policies) + 1))
    episodes = whole_number("episodes", episodes, 1, max(most, 1))
    seed = whole_number("seed", seed, 0, limits.MAX_SEED)
    baselines, rounds = baselines_of(market), market.scenario.rounds
    reference = _Player(baselines, "reference", episodes, seed, with_regret=False)
    players = {name: _Player(baselines, policy, episodes, seed, True) for name, policy in policies.items()}
    for done in range(rounds):
        for player in (reference, *players.values()):
            player.play_round(settled=done >= rounds // 2)
        if on_round:
            on_round(done + 1, rounds)
    return {
        name: score(market, player.totals, reference.totals, seed, _is_informed(market, player.policy))
        for name, player in players.items()
    }


def evaluate(
    task: Task, policy: Policy = "reference", episodes: int = 100, seed: int = 0, **overrides: Any
) -> Evaluation:
    """Measure how far a policy is from equilibrium.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        policy: A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of
            observations to a batch of actions, or a dict of these by role. Roles left out play `reference`.
            A follower's policy is also asked about moves that its leader did not make, so it must keep no
            state between calls.
        episodes: How many episodes to play. They are those of `batch_env(task, episodes).reset(seed)`.
        seed: Decides the episodes, which are the same for every policy.
        **overrides: Scenario keys to replace.
    """
    return compare(task, {"policy": policy}, episodes, seed, **overrides)["policy"]
