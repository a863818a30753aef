"""Play policies on the same episodes, and score them against the reference."""

from collections.abc import Callable, Mapping
from typing import Any

from wnv_baselines import numerical
from wnv_baselines.baselines import Baselines
from wnv_baselines.policies import Policy, assign, is_informed, make_players
from wnv_baselines.policies.models import may_be_for_one_seat
from wnv_baselines.policies.players import constant_sample
from wnv_baselines.policies.scales import handicaps
from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.scores import Evaluation, score
from wnv_baselines.scoring.tally import Tally, Totals
from wnv_baselines.scoring.yardstick import OLD_REFERENCE, Yardstick, untrusted
from wnv_env import BatchEnv, InputError, Market
from wnv_env.engine.batch import whole_number
from wnv_env.engine.rounds import Round
from wnv_env.guards import limits
from wnv_env.scenario.memory import check_copies
from wnv_env.tasks import Task, load_market
from wnv_env.views.base import refuse_options

SUMS_OVER_ALL = "The headline figures sum over all agents. Those of one agent are under `agents`."


class Episodes:
    """One policy's play of the episodes of `batch_env(task, count).reset(seed)`."""

    def __init__(self, baselines: Baselines, policy: Policy, count: int, seed: int) -> None:
        self.market = baselines.market
        self.policies = assign(self.market, policy)
        self.players = make_players(self.market, self.policies, baselines)
        batch = BatchEnv(self.market, count)
        batch.begin(whole_number("seed", seed, 0, limits.MAX_SEED))
        self.state, self.rng = batch.state, batch.rng

    def play_round(self) -> Round:
        """Play the next round."""
        played = Round.play(self.market, self.state, self.players)
        self.state = self.market.next_round(played.cleared, self.rng)
        return played


def _has_constant(policy: Policy) -> bool:
    if isinstance(policy, Mapping):
        return any(map(_has_constant, policy.values()))
    return isinstance(policy, str) and policy == "constant"


def open_episodes(
    task: Task, episodes: int, batches: int, where: str, played: Policy = None, **overrides: Any
) -> Market:
    """Return a task's market, after checking that the policies `played` and so many batches fit in memory."""
    refuse_options(overrides, where)
    market = load_market(task, **overrides)
    episodes = whole_number("episodes", episodes, 1, limits.MAX_ENVS)
    if _has_constant(played):  # first, as fewer episodes would not help it
        constant_sample(baselines_of(market))
    check_copies(market.scenario, episodes, "episodes", batches)
    return market


def _notes(market: Market, chosen: Mapping[str, Policy]) -> list[str]:
    """Return what a reader may not expect about who played, and whom the headline counts."""
    if any(name not in market.roles for name in chosen):
        return [SUMS_OVER_ALL]
    return [
        f"The model plays all {len(role.agents)} agents of {name}. For one seat, give {{'{name}_0': model}}."
        for name, role in market.roles.items()
        if len(role.agents) > 1 and may_be_for_one_seat(chosen[name])
    ]


def _falls_short(
    baselines: Baselines, chosen: Mapping[str, Policy], totals: Totals, roles: list[str]
) -> str | None:
    """Return a warning if everyone plays what is meant to be an equilibrium, and regret is left."""
    names = {own if isinstance(own, str) else None for own in chosen.values()}
    names = {baselines.reference if name == "reference" else name for name in names}
    if names == {numerical.NAME}:
        name, figure = numerical.NAME, "nash_conv"
    elif names == {baselines.reference} and baselines.is_equilibrium:
        name, figure = baselines.reference, "regret"
    else:
        return None
    regret = sum(totals[f"{role}.{figure}"].sum() for role in roles)
    return untrusted(regret / max(totals["reference_turnover"].sum(), 1e-12), name)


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
    market = open_episodes(task, episodes, len(policies) + 1, "`evaluate`", policies, **overrides)
    return compare_roles(market, policies, episodes, seed, list(market.roles), on_round)


def evaluate_role(market: Market, role: str, policy: Policy, episodes: int, seed: int) -> Evaluation:
    """Score one role alone, which spares the search for the regret of a leader that plays the reference."""
    return compare_roles(market, {role: {role: policy}}, episodes, seed, [role], None)[role]


def compare_roles(
    market: Market,
    policies: Mapping[str, Policy],
    episodes: int,
    seed: int,
    scored: list[str],
    on_round: Callable[[int, int], None] | None,
) -> dict[str, Evaluation]:
    """Do the work of `compare`, for the agents of the `scored` roles."""
    baselines, rounds = baselines_of(market), market.rounds
    plays = {name: Episodes(baselines, policy, episodes, seed) for name, policy in policies.items()}
    yardstick, first = Yardstick(baselines), next(iter(plays.values()))
    yardstick.begin(first.state, first.rng)
    everyone = {name: range(len(market.roles[name].agents)) for name in scored}
    tallies = {name: Tally(yardstick, play.players, everyone) for name, play in plays.items()}
    for index in range(rounds):
        for name, play in plays.items():
            tallies[name].add(play.play_round(), index, rounds)
        if on_round:
            on_round(index + 1, rounds)

    results = {}
    for name, play in plays.items():
        totals, doubts = tallies[name].totals(), yardstick.doubts()
        notes = [
            *handicaps(market, play.policies),
            *_notes(market, play.policies),
            *tallies[name].regrets.notes.values(),
        ]
        if not baselines.is_solved:
            notes.append(OLD_REFERENCE)
        elif not baselines.is_equilibrium:
            notes.append("The reference is no equilibrium in this scenario, and has a regret of its own.")
        if not doubts:
            doubts = list(filter(None, [_falls_short(baselines, play.policies, totals, scored)]))
        informed = is_informed(market, play.policies, scored)
        results[name] = score(market.name, totals, everyone, int(seed), informed, notes, doubts)
    return results


def evaluate(
    task: Task, policy: Policy = "reference", episodes: int = 100, seed: int = 0, **overrides: Any
) -> Evaluation:
    """Measure how far a policy is from equilibrium. The headline figures sum over all agents of the market.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        policy: A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of
            observations to a batch of actions, or a dict of these by role or by agent. An agent's wins over
            its role's, and whoever is left out plays `reference`. A role's function gets the row
            `episode * agents + agent` for each agent, and an agent's gets a row for each episode.
        episodes: How many episodes to play. They are those of `batch_env(task, episodes).reset(seed)`.
        seed: Decides the episodes, which are the same for every policy.
        **overrides: Scenario keys to replace.
    """
    return compare(task, {"policy": policy}, episodes, seed, **overrides)["policy"]
