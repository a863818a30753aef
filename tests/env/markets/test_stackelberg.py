"""`stackelberg` against a general optimiser on the paper's problem, and Algorithm 1 against exact prices."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

from wnv_baselines import evaluate, solve
from wnv_env.tasks import validate_scenario

CASES = sorted((Path(__file__).parents[2] / "cases").glob("stackelberg_*.toml"))
HERTZ = 180e3


def random_keys(seed):
    rng = np.random.default_rng(seed)
    count, operators = rng.integers(1, 6), []
    for _ in range(count):
        operator = {"gain_db": (rng.uniform(-85, -62) + rng.normal(0, 3, rng.integers(1, 6))).tolist()}
        if rng.random() < 0.4:
            operator["min_share"] = rng.uniform(0, 1 / count)
        if rng.random() < 0.4:
            operator["max_rate_bps"] = 10 ** rng.uniform(6, 7.7)
        operators.append(operator)
    return {
        "market": "stackelberg",
        "subchannels": int(rng.choice([10, 30, 100, 400, 2000])),
        "subchannel_hz": HERTZ,
        "tx_power_dbm": 43.0,
        "noise_dbm_per_hz": -100.0,
        "max_price": float(rng.choice([8.0, 8.0, rng.uniform(0.1, 4)])),
        "rate_model": ["high_snr", "shannon"][seed % 2],
        "operators": operators,
    }


class Buyer:
    """An MVNO, whose demand comes from its payoff by numerical differentiation."""

    def __init__(self, keys, operator):
        self.shannon, capacity = keys["rate_model"] == "shannon", keys["subchannels"]
        self.strength = sum(10 ** ((43.0 + 100.0 + gain) / 10) / HERTZ for gain in operator["gain_db"])
        self.guarantee = operator.get("min_share", 0.0) * capacity
        self.price_cap = keys["max_price"]
        if self.guarantee:
            self.price_cap = min(self.price_cap, max(self.price_for(self.guarantee), 0.0))
        most = capacity if self.shannon else min(capacity, self.strength / np.e)
        limit = operator.get("max_rate_bps", np.inf) * np.log(2) / HERTZ
        self.most = (
            brentq(lambda c: self.rate(c) - limit, 1e-9, most) if self.rate(most) > limit else capacity
        )

    def rate(self, subchannels):
        return subchannels * np.log(self.shannon + self.strength / subchannels)

    def price_for(self, subchannels):
        return self.rate(subchannels + 1e-20j).imag / 1e-20

    def demand(self, price):
        return np.exp(brentq(lambda x: self.price_for(np.exp(x)) - price, -30, 30, xtol=1e-14))


def best_sales(keys):
    """Return the buyers, with the prices and quantities of the highest revenue."""
    buyers, capacity = [Buyer(keys, operator) for operator in keys["operators"]], keys["subchannels"]
    caps = np.array([buyer.price_cap for buyer in buyers])
    most = np.array([buyer.most for buyer in buyers])
    least = np.minimum([buyer.demand(buyer.price_cap) for buyer in buyers], most)
    if least.sum() >= capacity * (1 - 1e-9):  # everything sells at the caps, rationed
        guarantees = np.array([buyer.guarantee for buyer in buyers])
        level = brentq(
            lambda x: np.minimum(least, np.maximum(guarantees, x)).sum() - capacity * (1 - 1e-9), 0, capacity
        )
        return buyers, caps, np.minimum(least, np.maximum(guarantees, level))

    def prices(amounts):
        return np.clip([buyer.price_for(c) for buyer, c in zip(buyers, amounts, strict=True)], 0, caps)

    def alone(cost):
        """Return what the InP sells to each buyer if a subchannel costs it this much."""
        amounts = []
        for buyer, low, high in zip(
            buyers, least, np.minimum(most, [b.strength for b in buyers]), strict=True
        ):
            found = minimize_scalar(
                lambda x, b=buyer: (cost - b.price_for(np.exp(x))) * np.exp(x),
                bounds=np.log([low, max(low, high)]),
                options={"xatol": 1e-10},
            )
            amounts.append(np.exp(found.x))
        return np.array(amounts)

    cost = brentq(lambda x: alone(x).sum() - capacity, 0, 10) if alone(0).sum() > capacity else 0.0
    amounts = alone(cost)
    # A search that assumes no concavity finds nothing better.
    rival = minimize(
        lambda x: -prices(x * capacity) @ x,
        least / capacity,
        bounds=np.transpose([least, most]) / capacity,
        constraints={"type": "ineq", "fun": lambda x: 1 - x.sum()},
    )
    assert rival.x.sum() > 1 + 1e-9 or -rival.fun * capacity <= prices(amounts) @ amounts * (1 + 1e-6) + 1e-4
    return buyers, prices(amounts), amounts


def column(solution, key):
    return [operator[key] for operator in solution["operators"]]


@pytest.mark.parametrize("seed", range(40))
def test_prices_maximise_revenue(seed):
    keys = random_keys(seed)
    buyers, prices, amounts = best_sales(keys)
    solution = solve(validate_scenario(keys, "test"))
    payoffs = [buyer.rate(c) - p * c for buyer, p, c in zip(buyers, prices, amounts, strict=True)]
    assert column(solution, "price") == pytest.approx(prices, rel=1e-4, abs=1e-6)
    assert column(solution, "subchannels") == pytest.approx(amounts, rel=1e-4, abs=1e-6)
    assert column(solution, "payoff") == pytest.approx(payoffs, rel=1e-4, abs=1e-6)
    assert solution["revenue"] == pytest.approx(prices @ amounts, rel=1e-5, abs=1e-6)


def check_dual(task, seed=0):
    dual, exact = solve(task, "dual", seed), solve(task, seed=seed)
    assert dual["converged"]
    assert column(dual, "price") == pytest.approx(column(exact, "price"), rel=1e-4, abs=1e-6)
    assert dual["revenue"] == pytest.approx(exact["revenue"], rel=1e-4)
    return dual["rounds"]


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_dual_reaches_the_exact_prices_of_the_cases(case):
    check_dual(case)


@pytest.mark.filterwarnings("ignore:The market hardly trades")
def test_dual_reaches_the_exact_prices_under_any_contracts():
    for seed in range(100):
        check_dual(validate_scenario(random_keys(seed), "test"))
    for seed in range(20):
        check_dual("stackelberg/varied", seed)


def test_dual_takes_under_15_rounds_in_the_papers_cell():
    assert max(check_dual("stackelberg", seed) for seed in range(20)) < 15


def test_users_share_by_gain_and_round_down():
    keys = random_keys(2)
    solution = solve(validate_scenario(keys, "test"))
    for given, operator in zip(keys["operators"], solution["operators"], strict=True):
        gains = 10 ** (np.array(given["gain_db"]) / 10)
        amounts = operator["subchannels"] * gains / gains.sum()
        assert [user["subchannels"] for user in operator["users"]] == pytest.approx(amounts)
        assert operator["whole_subchannels"] == np.floor(amounts).sum()


def test_max_price_posts_each_cap():
    for seed in range(10):
        keys = random_keys(seed)
        caps = [Buyer(keys, operator).price_cap for operator in keys["operators"]]
        assert column(solve(validate_scenario(keys, "test"), "max_price"), "price") == pytest.approx(caps)


def test_the_reference_reaches_the_tiny_price_caps_of_weak_users():
    scores = evaluate("stackelberg/varied", "reference", 10, rounds=1, **{"operators.gain_offset_db": -60})
    assert scores.turnover < 1e-5 and scores.regret < 1e-6 and not scores.notes
