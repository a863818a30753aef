"""`trilevel` against the paper's formulas with SciPy's Lambert W, and against general searches."""

from functools import partial

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import lambertw

import wnv_env
from wnv_baselines import ScoreWarning, evaluate, make_policy, solve
from wnv_baselines.policies import make_players
from wnv_baselines.registry import baselines_of
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import take
from wnv_env.tasks import validate_scenario

HERTZ = 15e3
BPS_PER_NAT = HERTZ / np.log(2)


def cell(operators, inp_weight, subchannels=1200, tx_power_dbm=49.5):
    return {
        "market": "trilevel",
        "subchannels": subchannels,
        "subchannel_hz": HERTZ,
        "tx_power_dbm": tx_power_dbm,
        "noise_dbm_per_hz": -174.0,
        "inp": {"revenue_weight": inp_weight},
        "operators": operators,
    }


def reseller(weight, gain_db=-132.24, top=200.0, rate_bps=50e3, **keys):
    service = {"max_utility": top, "required_rate_bps": rate_bps, "loss_fraction": 0.1}
    return service | {"revenue_weight": weight, "gain_db": gain_db} | keys


def mixed_cell(seed):
    rng = np.random.default_rng(seed)
    spread = rng.choice([2.0, 5.0, 10.0])
    operators = [
        reseller(
            rng.uniform(0.2, 0.9),
            rng.normal(rng.uniform(-140, -128), spread, rng.integers(2, 7)).tolist(),
            rng.uniform(100, 300),
            rng.uniform(4e4, 1.5e5),
        )
        for _ in range(rng.integers(2, 4))
    ]
    return cell(operators, rng.uniform(0.1, 1.0), int(rng.choice([2, 3, 6, 20])), rng.uniform(18, 36))


def snr_per_watt(operator):
    return 10 ** ((np.atleast_1d(operator["gain_db"]) + 204) / 10) / HERTZ


def steepness(operator):
    return -np.log(operator["loss_fraction"]) / operator["required_rate_bps"]


def purchases(operator, subchannel_price, watt_price):
    """Return each user's subchannels, watts and utility, by Proposition 1."""
    k, top, d = snr_per_watt(operator), operator["max_utility"], steepness(operator) * BPS_PER_NAT
    subchannel_price, watt_price = np.asarray(subchannel_price)[..., None], np.asarray(watt_price)[..., None]
    nats = lambertw((k * subchannel_price / watt_price - 1) / np.e).real + 1
    subchannels = np.maximum(np.log(d * top * k / watt_price) / (d * nats) - 1 / d, 0)
    return subchannels, subchannels * np.expm1(nats) / k, -top * np.expm1(-d * subchannels * nats)


def reseller_payoff(operator, wholesale, resale):
    subchannels, watts, utility = (part.sum(axis=-1) for part in purchases(operator, *resale))
    margin = (resale[0] - wholesale[0]) * subchannels + (resale[1] - wholesale[1]) * watts
    return operator["revenue_weight"] * margin + (1 - operator["revenue_weight"]) * utility


def best_reseller_payoff(operator, wholesale, role):
    """Climb from the highest peaks of a grid over all prices that an MVNO may post."""
    bounds = np.log([[move.low, move.high] for move in role.moves])
    grid = np.array(np.meshgrid(*(np.linspace(*ends, 160) for ends in bounds)))
    payoffs = reseller_payoff(operator, wholesale, np.exp(grid))
    peaks = np.where(payoffs == maximum_filter(payoffs, 3), payoffs, -np.inf).ravel()
    climbs = (
        minimize(lambda x: -reseller_payoff(operator, wholesale, np.exp(x)), start, bounds=bounds)
        for start in grid.reshape(2, -1).T[np.argsort(-peaks)[:8]]
    )
    return max(-climb.fun for climb in climbs)


def prices_of(party):
    return party["subchannel_price"], party["watt_price"]


def test_proposition_1_maximises_a_users_payoff():
    operator = reseller(0.5)
    k, d = snr_per_watt(operator)[0], steepness(operator)

    def loss(logs, prices):
        s, p = np.exp(logs)
        return 200 * np.expm1(-d * s * HERTZ * np.log2(1 + k * p / s)) + prices @ [s, p]

    for prices in np.array([[50.0, 900.0], [200.0, 100.0], [5.0, 2e4]]):
        found = minimize(
            loss, [-1, -4], prices, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
        )
        assert np.ravel(purchases(operator, *prices)[:2]) == pytest.approx(np.exp(found.x), rel=1e-5)


def closed_form(keys):
    """Return the InP's payoff, its revenue and a user's utility, when all users are the same."""
    operator, mu = keys["operators"][0], keys["inp"]["revenue_weight"]
    users, top = sum(own["users"] for own in keys["operators"]), operator["max_utility"]
    weight, watts = operator["revenue_weight"], 10 ** (keys["tx_power_dbm"] / 10 - 3)
    cell_bps = (
        keys["subchannels"] * HERTZ * np.log2(1 + snr_per_watt(operator)[0] * watts / keys["subchannels"])
    )

    def outcome(y):
        revenue, utility = users * top * y * np.exp(-y) * (1 - weight * y) / weight, -top * np.expm1(-y)
        return mu * revenue + (1 - mu) * users * utility, revenue, utility

    ys = np.linspace(0, min(1 / weight, steepness(operator) * cell_bps / users), 2001)
    best = outcome(ys)[0].argmax()
    bounds = ys[max(best - 1, 0)], ys[min(best + 1, 2000)]
    return outcome(minimize_scalar(lambda y: -outcome(y)[0], bounds=bounds, options={"xatol": 1e-12}).x)


@pytest.mark.parametrize("seed", range(40))
def test_identical_users_have_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    service = rng.uniform(0.1, 1.0), rng.uniform(-142, -120), rng.uniform(50, 400), rng.uniform(2e4, 1e5)
    operators = [reseller(*service, users=int(10 ** rng.uniform(2, 4))) for _ in range(rng.integers(1, 4))]
    keys = cell(operators, rng.choice([rng.uniform(), rng.uniform(), 0.1, 1.0]))
    (payoff, revenue, utility), solution = closed_form(keys), solve(validate_scenario(keys, "test"))
    assert solution["inp"]["payoff"] == pytest.approx(payoff, rel=2e-5)
    assert solution["mean_user_utility"] == pytest.approx(utility, rel=3e-4)
    assert solution["overload"] == pytest.approx(1, abs=1e-5)
    if revenue > 1e-3 * payoff:  # in a giveaway, revenue is what the floor on prices brings
        assert solution["revenue"] == pytest.approx(revenue, rel=3e-4)


@pytest.mark.parametrize(
    ("weight", "revenue", "utility"),
    [(0.2, 6.04e5, 111), (0.4, 2.51e5, 96), (0.6, 1.42e5, 82), (0.8, 9.18e4, 72)],
)
def test_the_papers_figures_3_and_4(weight, revenue, utility):
    solution = solve("trilevel", **{"inp.revenue_weight": 1.0, "operators.revenue_weight": weight})
    assert float(f"{solution['revenue']:.3g}") == revenue
    assert round(solution["mean_user_utility"]) == utility


def test_a_class_equals_its_users_listed_one_by_one():
    grouped, listed = (
        solve(validate_scenario(cell([reseller(0.4, gain_db, users=5)] * 2, 0.7, 3, 24.0), "test"))
        for gain_db in (-135.0, [-135.0] * 5)
    )
    assert listed["inp"]["payoff"] == pytest.approx(grouped["inp"]["payoff"], rel=1e-5)


def answers(keys, wholesale):
    """Post wholesale prices. Return them as rounded, the MVNOs' answers, their rewards, and their role."""
    batch = wnv_env.batch_env(validate_scenario(keys, "test"))
    batch.reset(seed=0)
    roles, policy = batch.market.roles, make_policy("reference", batch)
    posted = roles["inp"].to_actions([[wholesale]])
    actions = policy(batch.step({"inp": posted})[0])
    resale, rewards = roles["mvno"].to_moves(actions["mvno"][0]), batch.step(actions)[1]
    return roles["inp"].to_moves(posted)[0, 0], resale, rewards["mvno"][0], roles["mvno"]


def reseller_shortfalls(seed):
    keys, rng = mixed_cell(seed), np.random.default_rng(seed)
    best = prices_of(solve(validate_scenario(keys, "test"))["inp"])
    wholesale, resale, rewards, role = answers(keys, best * np.exp(rng.normal(0, seed % 3, 2)))
    shortfalls = []
    for operator, own, reward in zip(keys["operators"], resale, rewards, strict=True):
        assert reward == pytest.approx(reseller_payoff(operator, wholesale, own), rel=1e-6, abs=1e-5)
        shortfalls.append((best_reseller_payoff(operator, wholesale, role) - reward) / max(reward, 1.0))
    return shortfalls


@pytest.mark.parametrize("seed", range(9))
def test_no_search_beats_an_mvnos_answer(seed):
    assert max(reseller_shortfalls(seed)) < 1e-6


def test_an_mvno_at_its_ceiling_marks_up_the_other_price():
    operator = reseller(0.9, -110.0, users=500)
    wholesale, _, rewards, role = answers(cell([operator], 0.5), [1e-2, np.inf])
    assert rewards[0] / 500 == pytest.approx(best_reseller_payoff(operator, wholesale, role), rel=1e-5)


def best_wholesaler_payoff(scenario, seed=0, side=120, starts=24, generations=50):
    """Climb from the best peaks of a grid over the InP's actions, with the MVNOs answering."""
    batch, rng = wnv_env.batch_env(scenario), np.random.default_rng(0)
    batch.reset(seed)
    followers = make_players(batch.market, "reference", dtype=float)

    def payoff(actions):
        flat = np.clip(actions, -1, 1).reshape(-1, 1, 2)
        state, players = take(batch.state, np.zeros(len(flat), int)), followers | {"inp": lambda _: flat}
        return Round.play(batch.market, state, players).cleared["inp.reward"].reshape(actions.shape[:-1])

    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=2)
    payoffs = payoff(grid)
    order = np.argsort(-np.where(payoffs == maximum_filter(payoffs, 3), payoffs, -np.inf).ravel())[:starts]
    # Each start has its own differential evolution, which follows ridges and cliff edges.
    members = grid.reshape(-1, 1, 2)[order] + rng.normal(0, 2 / side, (starts, 12, 2))
    values = payoff(members)
    for _ in range(generations):
        leaders = members[range(starts), values.argmax(axis=1)][:, None]
        spread = members[:, rng.permutation(12)] - members[:, rng.permutation(12)]
        trials = 0.5 * (members + leaders) + rng.uniform(0.4, 1.2, (starts, 12, 1)) * spread
        tried = payoff(trials)
        members, values = np.where((tried > values)[..., None], trials, members), np.maximum(tried, values)
    return values.max()


@pytest.mark.parametrize("seed", range(8))
def test_no_search_beats_the_inps_prices(seed):
    keys = mixed_cell(seed)
    scenario = validate_scenario(keys, "test")
    solution, mu = solve(scenario), keys["inp"]["revenue_weight"]
    assert solution["inp"]["payoff"] >= best_wholesaler_payoff(scenario) * (1 - 1e-4)
    orders = [
        purchases(*pair)
        for pair in (
            (own, *prices_of(answer))
            for own, answer in zip(keys["operators"], solution["operators"], strict=True)
        )
    ]
    subchannels, watts, utility = np.hstack(orders).sum(axis=1)
    overload = max(1, subchannels / keys["subchannels"], watts / 10 ** (keys["tx_power_dbm"] / 10 - 3))
    fine = sum(own["max_utility"] * len(own["gain_db"]) for own in keys["operators"]) * np.log(overload)
    fine /= min(own["revenue_weight"] for own in keys["operators"])
    payoff = mu * np.dot(prices_of(solution["inp"]), [subchannels, watts]) + (1 - mu) * utility - fine
    assert solution["inp"]["payoff"] == pytest.approx(payoff, rel=1e-6)


@pytest.mark.parametrize("inp_weight", [0.0, 1.0])
def test_an_indifferent_mvno_picks_what_is_worst_for_the_inp(inp_weight):
    """An MVNO with a strong and a weak user has two peaks: selling dear to one, or cheap to both."""
    operator = reseller(1.0, [-120.0, -150.0])
    scenario = validate_scenario(cell([operator], inp_weight), "test")
    batch = wnv_env.batch_env(scenario)
    batch.reset(seed=0)
    players = make_players(batch.market, "reference", dtype=float)

    def play(level):
        posted = batch.market.roles["inp"].to_actions([[[level, 30 * level]]])
        cleared = Round.play(batch.market, batch.state, players | {"inp": lambda _: posted}).cleared
        sells_to_both = purchases(operator, *cleared["mvno.moves"][0, 0])[0][1] > 0
        return sells_to_both, cleared["mvno.reward"][0, 0], cleared["inp.reward"][0, 0]

    switch = brentq(lambda level: play(level)[0] - 0.5, 0.01, 500, xtol=1e-14)
    (_, own, both), (_, same, one) = play(switch * (1 - 1e-7)), play(switch * (1 + 1e-7))
    assert own == pytest.approx(same, rel=1e-6)
    assert one < 0.9 * both
    # The answer switches to the InP's worst while selling to both is still, by a hair, the better one.
    assert play(switch * (1 - 1e-13))[1] > play(switch * (1 + 1e-13))[1] * (1 + 5e-10)


def test_the_reference_is_as_good_as_nested_evolution():
    scenario = validate_scenario(mixed_cell(1) | {"de_population": 12, "de_generations": 12}, "test")
    evolved = solve(scenario, "nested_de")
    batch = wnv_env.batch_env(scenario)
    batch.reset(seed=0)
    batch.step({"inp": batch.market.roles["inp"].to_actions([[prices_of(evolved["inp"])]])})
    answered = batch.step(make_policy("reference", batch)())[1]["inp"][0, 0]
    assert solve(scenario)["inp"]["payoff"] * (1 + 1e-6) >= answered
    assert evolved["inp"]["payoff"] > 0.8 * solve(scenario)["inp"]["payoff"]


def test_at_cost_resells_at_the_references_wholesale_prices():
    solution = solve("trilevel/varied", "at_cost")
    for party in [solution["inp"], *solution["operators"]]:
        assert prices_of(party) == pytest.approx(prices_of(solve("trilevel/varied")["inp"]))


def test_of_the_descents_from_every_member_the_first_is_nested_des():
    scenario = validate_scenario(mixed_cell(1) | {"de_population": 6, "de_generations": 4}, "test")
    batch = wnv_env.batch_env(scenario)
    batch.reset(seed=0)
    before, after, payoffs = baselines_of(batch.market).evolved_members(batch.state)
    evolved = solve(scenario, "nested_de")["inp"]
    assert before.shape == after.shape == (6, 2) and (before != after).any()
    assert after[0] == pytest.approx(prices_of(evolved))
    assert payoffs[0] == pytest.approx(evolved["payoff"])


def test_a_small_cell_sells_out_of_both_resources():
    """Climbs stall where the subchannels run out, with most of the power unsold."""
    keys = cell([reseller(0.5081715001188416, -136.66641818774738, users=1000)], 0.6501974188352687, 8)
    payoff = solve(validate_scenario(keys, "test"))["inp"]["payoff"]
    assert payoff == pytest.approx(closed_form(keys)[0], rel=1e-4)


def test_haste_in_a_moving_cell_loses_nothing():
    batch = wnv_env.batch_env("trilevel/dynamic", 30)
    batch.reset(seed=4)
    state, following = batch.state, make_players(batch.market, "reference")
    for _ in range(3):
        cleared = Round.play(batch.market, state, following).cleared
        afresh = Round.play(batch.market, state, make_players(batch.market, "reference")).cleared
        assert (cleared["inp.reward"] >= afresh["inp.reward"] * (1 - 1e-4)).all()
        state = batch.market.next_round(cleared, batch.rng)
    assert (cleared["inp.moves"] != afresh["inp.moves"]).any()


@pytest.mark.parametrize("gain_db", [-190.0, -210.0, -230.0])  # SNRs of about −40, −60 and −80 dB
def test_a_cell_that_serves_next_to_nothing_warns(gain_db):
    for score in (solve, partial(evaluate, policy="heuristic", episodes=1, rounds=1)):
        with pytest.warns(ScoreWarning, match="hardly trades"):
            score("trilevel", **{"operators.gain_db": gain_db})


def test_the_heuristics_stand_ins_are_exact_for_up_to_three_users():
    batch = wnv_env.batch_env("trilevel/varied", 40, **{"operators.users": [1, 3]})
    batch.reset(seed=0)
    players = make_players(batch.market, "reference")
    best, own = (
        Round.play(batch.market, batch.state, players | {"mvno": make_players(batch.market, name)["mvno"]})
        for name in ("reference", "heuristic")
    )
    assert own.cleared["mvno.reward"] == pytest.approx(best.cleared["mvno.reward"], rel=1e-6, abs=1e-4)
