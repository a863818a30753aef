"""Regret against deviations that are really played through the Parallel environment."""

from copy import deepcopy
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import wnv_env
from driving import moving
from wnv_baselines import evaluate, list_baselines, make_policy

TASKS = wnv_env.list_tasks()
MARKETS = sorted({task.split("/")[0] for task in TASKS})
PAIR = [{"users": [2, 6]}, {"users": [2, 6]}]
SMALL_AUCTION = {
    "users": 14,
    "inps": [{"channels": 5}, {"channels": 4}],
    "operators": [{"quota": 4, "value": [4.0, 8.0]}] * 3,
}
# Markets with few agents and entries, so that a search over real play is thorough.
SMALL = {
    "kelly": ("kelly/varied", {"operators": PAIR}),
    "kelly_power": ("kelly/classic", {"operators": PAIR, "resources": ["bandwidth", "power"]}),
    "auction": ("auction/paper", SMALL_AUCTION),
    "auction_bundles": ("auction/bundles", SMALL_AUCTION),
    "auction_proportional": ("auction/paper", SMALL_AUCTION | {"allocation": "proportional"}),
    "auction_reserves": ("auction/reserves", SMALL_AUCTION),
    "stackelberg": ("stackelberg/varied", {"operators": [PAIR[0] | {"min_share": 0.1}, PAIR[1]]}),
    "trilevel": ("trilevel/varied", {}),
    "exchange": ("exchange/varied", {"operators": PAIR}),
}


@pytest.mark.parametrize("task", [task for task in TASKS if task != "auction/reserves"])
def test_the_reference_has_no_regret(task):
    assert evaluate(task, episodes=12, rounds=4).settled_regret < 1e-4


@pytest.mark.parametrize("market", MARKETS)
def test_no_constant_action_is_good_in_a_varied_market(market):
    assert evaluate(f"{market}/varied", "constant", episodes=40, rounds=4).settled_regret > 0.03


def fixed(*action):
    return lambda observations: np.tile(np.float32(action), (len(observations), 1))


def everyone_plays(market, level):
    return {name: fixed(*[level] * len(role.moves)) for name, role in market.roles.items()}


@pytest.mark.parametrize("market", MARKETS)
def test_refusing_to_trade_scores_badly(market):
    task = f"{market}/varied"
    refusal = everyone_plays(wnv_env.batch_env(task).market, 1.0 if market == "trilevel" else -1.0)
    if market == "exchange":
        del refusal["controller"]
    scores = evaluate(task, refusal, episodes=8, rounds=2)
    assert scores.revenue < 1e-3 * scores.turnover
    assert scores.regret > 0.25


def candidates(role):
    """Return a grid over a role's actions. A bidder's has each InP and each whole number of channels."""
    if role.moves[-1].name != "channels":
        return np.array(
            list(product(np.linspace(-1, 1, [0, 33, 11][len(role.moves)]), repeat=len(role.moves)))
        )
    bids = product(2 * np.eye(2) - 1, np.linspace(0, role.moves[-2].high, 9), range(6))
    return role.to_actions([[*scores, bid, channels] for scores, bid, channels in bids])


def real_gains(task, overrides, policy, seed):
    """Return, for each role, the sum of what its agents gain at best by deviating in the first round."""
    env = wnv_env.parallel_env(task, **overrides)
    observations, roles = env.reset(seed=seed)[0], env.batch.market.roles

    def play_on(copy, actions):
        observations, rewards, _, _, infos = copy.step(actions)
        if next(iter(infos.values()))["round"] == 1:
            return rewards
        return play_on(copy, make_policy(policy, copy)(observations))

    gains = {}
    for _ in env.batch.market.stages:
        actions = make_policy(policy, env)(observations)
        played = play_on(deepcopy(env), actions)
        for role in env.batch.movers:
            grid, gains[role] = candidates(roles[role]), 0.0
            for agent in roles[role].agents:

                def loss(action, agent=agent, actions=actions):
                    return -play_on(deepcopy(env), actions | {agent: action})[agent]

                start = min([actions[agent], *grid], key=loss).astype(float)
                simplex = start + np.vstack([0 * start, np.diag(np.where(start > 0, -0.06, 0.06))])
                options = {"initial_simplex": simplex, "maxfev": 30 + 40 * (len(start) == 2), "xatol": 1e-7}
                gains[role] -= (
                    minimize(loss, start, method="Nelder-Mead", options=options).fun + played[agent]
                )
        observations = env.step(actions)[0]
    return gains


def clumsy(role):
    """Return a policy that is poor, but trades, and depends on all that it observes."""
    weights = np.random.default_rng(1).normal(0, 0.05, (len(role.features), len(role.moves)))
    return lambda observations: np.tanh(observations @ weights - 0.3)


@pytest.mark.parametrize("name", SMALL)
def test_regret_is_what_real_deviations_gain(name, seed=3):
    task, overrides = SMALL[name]
    roles = wnv_env.batch_env(task, **overrides).market.roles
    policy = {name: clumsy(role) for name, role in roles.items()}
    if name == "auction_reserves":
        del policy["mvno"]
    scores = evaluate(task, policy, episodes=1, seed=seed, rounds=1, **overrides)
    gains = real_gains(task, overrides, policy, seed)
    assert sum(gains.values()) > 0.01 * scores.turnover
    for role, gain in gains.items():
        assert scores.roles[role]["nash_conv"] == pytest.approx(gain / scores.turnover, rel=0.02, abs=1e-4), (
            role
        )
        assert scores.roles[role]["regret"] >= scores.roles[role]["nash_conv"]


@pytest.mark.parametrize("name", ["kelly", "stackelberg", "exchange"])
def test_a_leaders_regret_against_the_references_followers(name, seed=3):
    task, overrides = SMALL[name]
    leader, role = next(iter(wnv_env.batch_env(task, **overrides).market.roles.items()))
    policy = {leader: fixed(*np.linspace(-0.5, 0.5, len(role.moves)))}
    scores = evaluate(task, policy, episodes=1, seed=seed, rounds=1, **overrides)
    gain = real_gains(task, overrides, policy, seed)[leader]
    assert scores.roles[leader]["regret"] == pytest.approx(gain / scores.turnover, rel=0.02)


@pytest.mark.parametrize("name", sorted(SMALL.keys() - {"auction_reserves", "auction_proportional"}))
def test_nobody_gains_by_really_deviating_from_the_reference(name, seed=5):
    task, overrides = SMALL[name]
    turnover = evaluate(task, episodes=1, seed=seed, rounds=1, **overrides).turnover
    assert sum(real_gains(task, overrides, "reference", seed).values()) < 1e-4 * turnover


def baselines(local_only=False):
    return [
        (market, name)
        for market in MARKETS
        for name, informed in list_baselines(market).items()
        if not (informed and local_only) and name != "numerical"
    ]


def moves_with_a_changed_rival(market, baseline):
    """Return who would move otherwise in the second round, were the last MVNO's users to lose 20 dB."""
    batch = wnv_env.batch_env(f"{market}/varied", 4)
    observations, policy, changed = batch.reset(seed=0), make_policy(baseline, batch), set()
    for step in range(2 * len(batch.market.stages)):
        actions, state = policy(observations), batch.state
        if step >= len(batch.market.stages):
            rivals = batch.market.owners(state)[:, None] == len(batch.market.parties) - 1
            weaker = {"snr": state["snr"] * np.where(rivals, 0.01, 1.0)}
            for key in {"capacity_bits", "capacities_bits"} & state.keys():  # of channels drawn ahead
                weaker[key] = state[key] * np.where(np.arange(state[key].shape[-1]) == 3, 0.2, 1.0)
            batch.state = batch.market.refresh(state | weaker)
            before, after = batch.market.owners(state), batch.market.owners(batch.state)
            for role, other in policy(observations).items():
                differs = (other != actions[role]).any(axis=2)
                if role == "mvno":  # where users are matched anew, an MVNO's own may have changed too
                    own = np.arange(differs.shape[1])
                    differs &= ((before[..., None] == own) == (after[..., None] == own)).all(axis=1)
                changed |= set(np.array(batch.agents[role])[differs.any(axis=0)])
            batch.state = state
        observations = batch.step(actions)[0]
    return changed - {batch.market.parties[-1]}


@pytest.mark.parametrize(("market", "baseline"), baselines(local_only=True))
def test_local_baselines_ignore_a_rivals_secrets(market, baseline):
    # The InPs of stackelberg and trilevel observe a summary of every MVNO's users.
    told = {"inp_0"} if baseline == "heuristic" and market in ("stackelberg", "trilevel") else set()
    assert moves_with_a_changed_rival(market, baseline) == told


@pytest.mark.parametrize("market", MARKETS)
def test_the_references_are_informed(market):
    assert moves_with_a_changed_rival(market, "reference")


@pytest.mark.parametrize(("market", "baseline"), baselines())
def test_asking_what_if_changes_nothing(market, baseline):
    """`evaluate` asks followers about hundreds of moves that were not made, and must still see plain play."""
    task = moving(market)
    overrides = {"rounds": 3} | ({"de_population": 5, "de_generations": 2} if baseline == "nested_de" else {})
    batch = wnv_env.batch_env(task, 2, **overrides)
    observations, policy = batch.reset(seed=7), make_policy(baseline, batch)
    totals = dict.fromkeys(batch.agents, 0.0)
    while not batch.truncated:
        observations, rewards, _ = batch.step(policy(observations))
        totals = {role: total + rewards[role].mean() / 3 for role, total in totals.items()}
    scores = evaluate(task, baseline, episodes=2, seed=7, **overrides)
    assert {role: own["payoff"] for role, own in scores.roles.items()} == pytest.approx(totals, rel=1e-9)
