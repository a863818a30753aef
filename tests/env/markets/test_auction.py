"""`auction` against enumeration of allocations, and against deferred acceptance with evictions."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import wnv_env
from wnv_baselines import ScoreWarning, evaluate, make_policy, solve
from wnv_env.tasks import validate_scenario

BUNDLES = ["divisible", "all_or_nothing"]


def scenario(bundles, channels, reserve, values, demands, **keys):
    operators = [{"value": float(v), "demand": int(d)} for v, d in zip(values, demands, strict=True)]
    inps = [{"channels": int(channels), "reserve_price": float(reserve)}]
    keys |= {"market": "auction", "bundles": bundles, "inps": inps, "operators": operators}
    return validate_scenario(keys, "test")


def column(solution, key):
    return np.array([operator[key] for operator in solution["operators"]])


def allocations(bundles, channels, reserve, values, demands):
    options = [
        [0] if value < reserve else range(demand + 1) if bundles == "divisible" else [0, demand]
        for value, demand in zip(values, demands, strict=True)
    ]
    every = np.array(list(product(*options)))
    return every[every.sum(axis=1) <= channels]


@pytest.mark.filterwarnings("ignore:The market hardly trades")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("bundles", BUNDLES)
def test_vcg_matches_enumeration(bundles, tied, seeds=range(60)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        count, channels, reserve = rng.integers(1, 6), rng.integers(1, 13), rng.choice([0, 3, 3, 2.7])
        values = rng.choice([2, reserve, 4.1, 4.1, 6], count) if tied else rng.uniform(2, 8, count)
        demands = rng.integers(0, 9, count)
        solution = solve(scenario(bundles, channels, reserve, values, demands))
        every, won = allocations(bundles, channels, reserve, values, demands), column(solution, "channels")
        surplus = every @ (values - reserve)
        assert (every == won).all(axis=1).any()
        assert won @ (values - reserve) == pytest.approx(surplus.max())
        without = np.array([surplus[every[:, mvno] == 0].max() for mvno in range(count)])
        payments = won * values - (surplus.max() - without)
        assert column(solution, "payment") == pytest.approx(payments, abs=1e-9)
        assert solution["revenue"] == pytest.approx(payments.sum(), abs=1e-9)
        assert solution["welfare"] == pytest.approx(won @ values)


@pytest.mark.parametrize("bundles", BUNDLES)
@pytest.mark.parametrize("reserve", [3.0, 2.7, 0.1, 7.3])
def test_a_bid_at_the_reserve_wins_and_one_below_loses(bundles, reserve):
    solution = solve(scenario(bundles, 10, reserve, [reserve, reserve - 1e-3], [4, 4]))
    assert column(solution, "channels").tolist() == [4, 0]
    assert solution["revenue"] == pytest.approx(4 * reserve)


@pytest.mark.parametrize(("bundles", "won"), [("divisible", [10, 0]), ("all_or_nothing", [0, 4])])
def test_a_demand_above_the_channels(bundles, won):
    assert column(solve(scenario(bundles, 10, 3, [7, 5], [25, 4])), "channels").tolist() == won


def test_proportional_and_random_allocation_charge_the_reserve():
    market = "divisible", 12, 3, [7, 5, 4, 2], [12, 8, 4, 9]
    assert column(solve(scenario(*market, allocation="proportional")), "channels").tolist() == [6, 4, 2, 0]
    outcomes = [solve(scenario(*market, allocation="random"), seed=seed) for seed in range(30)]
    served_in_some_order = {(12, 0, 0, 0), (4, 8, 0, 0), (0, 8, 4, 0), (8, 0, 4, 0)}
    assert {tuple(column(outcome, "channels")) for outcome in outcomes} == served_in_some_order
    for outcome in outcomes:
        assert column(outcome, "payment") == pytest.approx(3 * column(outcome, "channels"))


def user_needs(state, row):
    return np.ceil(state["user_demands"][row] / np.log2(1 + state["snr"][row])).astype(int)


def deferred_acceptance(state, row, scores, rng):
    """Run Algorithm 1, with users proposing in any order. Both sides prefer a higher score."""
    hosts, quotas, needs = state["hosts"][row], state["quotas"][row], user_needs(state, row)
    lists = {
        user: sorted(
            range(len(hosts)), key=lambda m: (-scores[hosts[m], user], state["tie_breaks"][row, user, m])
        )
        for user in np.flatnonzero(state["users"][row])
    }
    free, held, bars = list(lists), [[] for _ in hosts], np.full(len(hosts), -np.inf)
    while free:
        user = free.pop(rng.integers(len(free)))
        if not lists[user]:
            continue
        mvno = lists[user].pop(0)
        score, need = scores[hosts[mvno]], needs[hosts[mvno]]
        if score[user] < bars[mvno]:
            free.append(user)
            continue
        held[mvno] = sorted([*held[mvno], user], key=lambda other: -score[other])
        while need[held[mvno]].sum() > quotas[mvno]:
            free.append(held[mvno].pop())
            bars[mvno] = score[free[-1]]
    owners = np.full(state["users"].shape[1], -1)
    for mvno, users in enumerate(held):
        owners[users] = mvno
    return owners


def check_matching(state, scores):
    for row, owners in enumerate(state["owners"]):
        assert (owners == deferred_acceptance(state, row, scores[row], np.random.default_rng(row))).all()
        needs = np.array([user_needs(state, row)[:, owners == m].sum(axis=1) for m in range(9)])
        assert (state["needs"][row] == needs).all()
        totals = state["host_values"][row] * needs[range(9), state["hosts"][row]]
        assert state["values"][row] == pytest.approx(np.minimum(totals[:, None] / np.maximum(needs, 1), 16))


@pytest.mark.parametrize("matching", ["deferred_acceptance", "random"])
@pytest.mark.parametrize("quota", [[0, 6], [15, 35]])
def test_matching_is_deferred_acceptance(matching, quota):
    batch = wnv_env.batch_env("auction/varied", 8, matching=matching, **{"operators.quota": quota})
    batch.reset(seed=1)
    check_matching(batch.state, -batch.state["whims"] if matching == "random" else batch.state["snr"])


def test_greedy_matching_leaves_out_nobody_who_fits():
    batch = wnv_env.batch_env("auction", 8, matching="greedy", users=300)
    batch.reset(seed=0)
    state = batch.state
    for row, (owners, hosts) in enumerate(zip(state["owners"], state["hosts"], strict=True)):
        assert (owners < 0).any()
        for mvno, need in enumerate(user_needs(state, row)[hosts]):
            assert 0 <= 25 - need[owners == mvno].sum() < need[owners < 0].min()
            assert need[owners == mvno].max() <= need[owners < 0].min()


@pytest.mark.parametrize("task", ["auction/paper", "auction/bundles", "auction/dynamic"])
def test_winners_move_their_hosts_and_users_are_matched_again(task):
    batch = wnv_env.batch_env(task, 6)
    observations, policy, moves = batch.reset(seed=0), make_policy("reference", batch), 0
    for _ in range(3):
        before, actions = batch.state, policy(observations)
        observations, _, _ = batch.step(actions)
        chosen = batch.market.roles["mvno"].to_moves(actions["mvno"])[:, :, :3].argmax(axis=2)
        won = batch.market.measures(batch.cleared).holdings > 0
        assert (batch.state["hosts"] == np.where(won, chosen, before["hosts"])).all()
        assert (batch.state["host_values"] == before["host_values"]).all()
        moves += (batch.state["hosts"] != before["hosts"]).sum()
        check_matching(batch.state, batch.state["snr"])
    assert moves > 0


def test_interference_adds_to_the_noise():
    def snr(**keys):
        batch = wnv_env.batch_env("auction", **keys)
        batch.reset(seed=0)
        return batch.state["snr"]

    assert snr(interference_dbm_per_hz=-174.0) == pytest.approx(snr() / 2)
    assert snr(interference_dbm_per_hz=-154.0) == pytest.approx(snr() / 101)
    with pytest.raises(wnv_env.InputError, match=r"no effect on `measured\.snr`"):
        wnv_env.load_scenario("auction/crowded", measured={"snr": {"values": [10.0]}})


def test_in_a_crowd_a_quarter_of_the_admitted_need_several_channels():
    batch = wnv_env.batch_env("auction/crowded", 20)
    batch.reset(seed=0)
    for row, (owners, hosts) in enumerate(zip(batch.state["owners"], batch.state["hosts"], strict=True)):
        admitted = np.flatnonzero(owners >= 0)
        assert 0 < len(admitted) < 200
        assert (user_needs(batch.state, row)[hosts[owners[admitted]], admitted] > 1).mean() >= 0.25


def test_the_objective_weighs_rate_against_revenue():
    """At 1023 times the noise a channel carries 10 bit/s/Hz, so each user needs two, for 3.6 Mbit/s."""
    keys = {"market": "auction", "users": 5, "user_demand_bps_per_hz": 15.0, "objective_weight": 0.25}
    keys |= {"inps": [{"channels": 5}], "operators": [{"quota": 9, "value": 7.0}]}
    solution = solve(
        validate_scenario(keys | {"measured": {"snr": {"values": [10 * np.log10(1023)]}}}, "test")
    )
    assert (solution["admitted_users"], solution["served_users"]) == (4, 2)
    assert solution["matched_rate_bps"] == pytest.approx(4 * 3.6e6)
    assert solution["matching_objective"] == pytest.approx(4 * 3.6 + 0.25 * 8 * 3)
    assert solution["sum_rate_bps"] == pytest.approx(2 * 3.6e6)
    assert solution["objective"] == pytest.approx(2 * 3.6 + 0.25 * 5 * 3)


def random_round(rows=12, **keys):
    """Return a market and a round of it cleared with random bids, at InPs too small for most needs."""
    batch = wnv_env.batch_env("auction/crowded", rows, **{"users": 60, "inps.channels": 14} | keys)
    batch.reset(seed=2)
    batch.step({"mvno": np.random.default_rng(0).uniform(-0.8, 1.0, (rows, 9, 5)).round(1)})  # with ties
    return batch.market, batch.played


@pytest.mark.parametrize("bundles", BUNDLES)
def test_an_mvno_serves_its_strongest_users_first(bundles):
    market, played = random_round(bundles=bundles)
    state, users, partly_served = played.cleared, market.user_figures(played.cleared), 0
    figures = market.figures(state)
    for row, mvno in product(range(12), range(9)):
        inp, won = (figures.agents["mvno"][name][row, mvno] for name in ("inp", "channels"))
        snr = state["snr"][row, inp]
        members = sorted(np.flatnonzero(state["owners"][row] == mvno), key=lambda user: -snr[user])
        needs = user_needs(state, row)[inp, members]
        channels = needs * (np.cumsum(needs) <= won) * (bundles == "divisible" or won >= needs.sum())
        assert users["channels"][row, members].tolist() == channels.tolist()
        assert users["rate_bps"][row, members] == pytest.approx(channels * 180e3 * np.log2(1 + snr[members]))
        partly_served += 0 < won < needs.sum()
    assert partly_served > 0
    assert (figures.market["served_users"] == (users["channels"] > 0).sum(axis=1)).all()
    assert figures.market["sum_rate_bps"] == pytest.approx(users["rate_bps"].sum(axis=1))


@pytest.mark.parametrize("allocation", ["vcg", "random", "proportional"])
@pytest.mark.parametrize("bundles", BUNDLES)
def test_trying_bids_alone_equals_holding_the_auctions_again(bundles, allocation):
    market, played = random_round(bundles=bundles, allocation=allocation)
    actions = np.random.default_rng(1).uniform(-0.8, 1.0, (12, 9, 5)).round(1)
    again = np.stack([played.payoff_if("mvno", mvno, actions[:, mvno], {}) for mvno in range(9)], axis=1)
    assert again.any()
    assert (
        market.payoffs_alone(played.cleared, "mvno", market.roles["mvno"].to_moves(actions)) == again
    ).all()


@pytest.mark.parametrize(
    "keys", [{}, {"bundles": "all_or_nothing"}, {"allocation": "random"}, {"fixed_reserves": False}]
)
def test_the_reference_has_regret_just_where_it_is_called_no_equilibrium(keys):
    scores = evaluate("auction", episodes=3, rounds=1, **keys)
    assert any("no equilibrium" in note for note in scores.notes) == (scores.regret > 1e-6)


@pytest.mark.parametrize("loss_db", [140.0, 160.0])  # SNRs of about −60 and −80 dB
def test_users_too_weak_to_serve_draw_a_warning(loss_db):
    for score in (solve, partial(evaluate, episodes=2, rounds=1)):
        with pytest.warns(ScoreWarning, match="hardly trades"):
            score("auction", reference_loss_db=loss_db)
