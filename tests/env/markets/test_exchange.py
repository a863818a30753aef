"""`exchange` against root finding on the users' utilities, and a literal Algorithm 2 and 3."""

import numpy as np
import pytest
from scipy.optimize import brentq

from wnv_baselines import ScoreWarning, evaluate, solve
from wnv_env.tasks import load_market, validate_scenario

HERTZ = 50e3


def random_keys(seed):
    rng = np.random.default_rng(seed)
    inp, *operators = (
        {"gain_db": rng.uniform(-95 if seed % 2 else -70, -45, rng.integers(1, 7)).tolist()}
        for _ in range(rng.integers(2, 6))
    )
    radio = {"subchannel_hz": HERTZ, "tx_power_dbm": 23.0, "noise_dbm_per_hz": -110.0}
    subchannels = int(rng.choice([5, 25, 50, 120, 600]))
    return {"market": "exchange", "subchannels": subchannels, "inp": inp, "operators": operators} | radio


def snrs(keys):
    parties = [keys["inp"], *keys["operators"]]
    return [10 ** ((np.array(party["gain_db"]) + 133) / 10) / HERTZ for party in parties]


def utility(snr, held):
    return np.log(max(held * HERTZ * np.log2(1 + snr / held), 1.0)) if held > 0 else 0.0


def demand(snr, price):
    return brentq(lambda c: 1 / c - snr / (c * (c + snr) * np.log1p(snr / c)) - price, 1e-9, 1e7, xtol=1e-13)


def equilibrium(keys):
    everyone = np.concatenate(snrs(keys))
    price = brentq(lambda p: sum(demand(snr, p) for snr in everyone) - keys["subchannels"], 1e-8, 100)
    return price, [np.array([demand(snr, price) for snr in party]) for party in snrs(keys)]


def algorithms_2_and_3(parties, amounts):
    whole = [np.floor(own) for own in amounts]

    def hand_out(left, members):
        users = [(party, user) for party in members for user in range(len(parties[party]))]
        while left >= 1 - 1e-6:
            gains = [
                utility(parties[n][k], whole[n][k] + 1) - utility(parties[n][k], whole[n][k])
                for n, k in users
            ]
            party, user = users[np.argmax(gains)]
            whole[party][user] += 1
            left -= 1
        return left

    remainders, mvnos = [(own % 1).sum() for own in amounts], range(1, len(parties))
    pooled = sum(hand_out(remainders[mvno], [mvno]) for mvno in mvnos)
    hand_out(remainders[0] + hand_out(pooled, mvnos), [0])
    return whole


@pytest.mark.parametrize("seed", range(30))
def test_equilibrium_and_whole_subchannels(seed):
    keys = random_keys(seed)
    (price, amounts), parties = equilibrium(keys), snrs(keys)
    solution = solve(validate_scenario(keys, "test"))
    utilities = [sum(map(utility, *pair)) for pair in zip(parties, amounts, strict=True)]
    assert solution["price"] == pytest.approx(price, rel=1e-6)
    assert solution["welfare"] == pytest.approx(sum(utilities), rel=1e-6)
    assert solution["supply"] == pytest.approx(solution["demand"], rel=1e-6)
    reported, whole = [solution["inp"], *solution["operators"]], algorithms_2_and_3(parties, amounts)
    for index, party in enumerate(reported):
        assert [user["subchannels"] for user in party["users"]] == pytest.approx(amounts[index], rel=1e-6)
        assert [user["whole_subchannels"] for user in party["users"]] == whole[index].tolist()
        bought = amounts[index].sum() - (keys["subchannels"] if index == 0 else 0)
        assert party["payoff"] == pytest.approx(utilities[index] - price * bought, rel=1e-6)
    assert sum(party["whole_subchannels"] for party in reported) == keys["subchannels"]


def test_identical_users_get_whole_shares_exactly():
    party = {"users": 2, "gain_db": -60.0}
    solution = solve("exchange", subchannels=30, inp=party, operators=[party, party])
    for party in [solution["inp"], *solution["operators"]]:
        assert [user["whole_subchannels"] for user in party["users"]] == [5, 5]


def test_tatonnement_takes_the_papers_steps():
    keys = random_keys(0) | {"subchannels": 50}
    (own, *others), price, rounds = snrs(keys), 0.7, 1
    while True:
        supply = 50 - min(sum(demand(snr, price) for snr in own), 50)
        step = 1e-3 * (sum(min(sum(demand(snr, price) for snr in mvno), 50) for mvno in others) - supply)
        if abs(step) < 1e-3:
            break
        price, rounds = price + step, rounds + 1
    solution = solve(validate_scenario(keys, "test"), "tatonnement")
    assert (solution["converged"], solution["rounds"]) == (True, rounds)
    assert solution["price"] == pytest.approx(price, rel=1e-6)


def test_tatonnement_settles_with_a_small_step_only():
    assert solve("exchange", "tatonnement")["rounds"] < 30
    assert not solve("exchange", "tatonnement", tatonnement_step=7e-3)["converged"]


def test_equal_gives_every_party_the_same_at_the_equilibrium_price():
    equal, best = solve("exchange/varied", "equal"), solve("exchange/varied")
    assert [party["subchannels"] for party in [equal["inp"], *equal["operators"]]] == pytest.approx(
        [12.5] * 4
    )
    assert equal["price"] == pytest.approx(best["price"])
    assert equal["welfare"] < best["welfare"]


@pytest.mark.parametrize("offset_db", [20, 0, -40, -70])  # at −70 dB, some rates are at the floor
def test_a_payoff_holds_the_utilities_of_the_users_one_by_one(offset_db):
    market = load_market("exchange/varied", **weakened(offset_db))
    rng = np.random.default_rng(0)
    state = market.start(200, rng)
    state |= {"controller.moves": np.zeros((200, 1, 1)), "held": 50 * 10 ** rng.uniform(-6, 0, (200, 4))}
    one_by_one = market.network.by_party(market._split(state)[:, :, 1])
    np.testing.assert_allclose(market.payoffs(state, state["held"]), one_by_one, rtol=0, atol=2e-7)


def weakened(offset_db):
    return {"inp.gain_offset_db": offset_db, "operators.gain_offset_db": offset_db}


def test_the_reference_is_exact_until_rates_reach_their_floor_and_then_warns():
    assert evaluate("exchange", "reference", 10, rounds=1, **weakened(-60)).regret < 1e-6
    with pytest.warns(ScoreWarning, match="mean nothing"):
        evaluate("exchange", "reference", 10, rounds=1, **weakened(-80))
