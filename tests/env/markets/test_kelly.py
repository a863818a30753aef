"""`kelly` against general optimisers on the paper's problems."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from wnv_baselines import solve
from wnv_env.tasks import validate_scenario

BAND_HZ, POWER_W = 10e6, 10**1.3


def random_keys(seed, **keys):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-165 if seed % 2 else -140, -120, rng.integers(2, 6))
    keys = {
        "market": "kelly",
        "bandwidth_hz": BAND_HZ,
        "tx_power_dbm": 43.0,
        "noise_dbm_per_hz": -174.0,
        "rate_unit_bps": float(rng.choice([1.0, 1e5, 1e6, 1e6, 1e6, 1e7])),
        "operators": [{"gain_db": rng.normal(mean, 6, rng.integers(1, 6)).tolist()} for mean in centres],
    } | keys
    return keys | ({"outage_probability": rng.uniform(0.01, 0.5)} if seed % 3 == 0 else {})


def snrs(keys):
    margin = -np.log(1 - keys["outage_probability"]) if "outage_probability" in keys else 1.0
    return [margin * 10 ** ((np.array(op["gain_db"]) + 217) / 10) / BAND_HZ for op in keys["operators"]]


def whole_band_rates(keys):
    return [BAND_HZ * np.log2(1 + snr) / keys["rate_unit_bps"] for snr in snrs(keys)]


def water_fill(rates, share):
    """Return the best split of a share of the band, its value, and its marginal value."""
    floors = 1 / rates - 1 / rates.max()
    level = brentq(lambda x: np.maximum(x - floors, 0).sum() - share, 0, 2, xtol=1e-16)
    split = np.maximum(level - floors, 0)
    return split, np.log1p(rates * split).sum(), (rates / (1 + rates * split)).max()


def by_operator(keys, values):
    return np.split(values, np.cumsum([len(op["gain_db"]) for op in keys["operators"]])[:-1])


def nash_shares(rates):
    """Return the shares and total bid at which `v'(s)·(1 − s)` equals the total bid for all who bid."""

    def share(own, total):
        if own.max() <= total:
            return 0.0
        return brentq(lambda s: water_fill(own, s)[2] * (1 - s) - total, 0, 1, xtol=1e-14)

    total = np.exp(brentq(lambda x: sum(share(own, np.exp(x)) for own in rates) - 1, -30, 5))
    return np.array([share(own, total) for own in rates]), total


def check(solution, **expected):
    for key, values in expected.items():
        margin = 1.0 if key == "bandwidth_hz" else 1e-6
        for operator, value in zip(solution["operators"], values, strict=True):
            assert operator[key] == pytest.approx(value, rel=3e-4, abs=margin), key


def check_optimum(keys):
    rates = whole_band_rates(keys)
    split, welfare, price = water_fill(np.concatenate(rates), 1.0)
    splits = by_operator(keys, split)
    shares, count = np.array([own.sum() for own in splits]), len(rates)
    values = [np.log1p(own * part).sum() for own, part in zip(rates, splits, strict=True)]
    for baseline, payments in [("gkm", price * shares * (1 - shares)), ("optimal", price * shares)]:
        solution = solve(validate_scenario(keys, "test"), baseline)
        assert solution["welfare"] == pytest.approx(welfare, rel=1e-5)
        check(solution, bandwidth_hz=shares * BAND_HZ, valuation=values, payment=payments)
        for operator, own, share in zip(solution["operators"], splits, shares, strict=True):
            users = [user["bandwidth_hz"] for user in operator["users"]]
            assert users == pytest.approx(own * BAND_HZ, rel=3e-4, abs=1.0)
            penalty = (1 - share) * count / (count - 1) if baseline == "gkm" else 1.0
            assert operator["penalties"] == pytest.approx([penalty], abs=1e-6)
    return shares


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore:The market hardly trades")
def test_gkm_and_price_taking_reach_the_welfare_optimum(seed):
    check_optimum(random_keys(seed))


@pytest.mark.parametrize("weak", [1, 2])
@pytest.mark.parametrize("unit", [1e6, 1e8])
@pytest.mark.filterwarnings("ignore:The market hardly trades")
def test_a_lone_bidder_takes_the_band_when_the_rest_are_priced_out(weak, unit):
    operators = [{"gain_db": [-120.0, -125.0]}] + [{"gain_db": [-175.0]}] * weak
    shares = check_optimum(random_keys(1, rate_unit_bps=unit, operators=operators))
    assert shares == pytest.approx([1] + [0] * weak)


@pytest.mark.parametrize("seed", range(12))
def test_kelly_is_the_nash_equilibrium_under_equal_penalties(seed):
    keys = random_keys(seed, fixed_penalties=bool(seed % 4 == 0))
    rates = whole_band_rates(keys)
    shares, total = nash_shares(rates)
    values = [water_fill(own, share)[1] for own, share in zip(rates, shares, strict=True)]
    solution = solve(validate_scenario(keys, "test"), "kelly")
    check(solution, bandwidth_hz=shares * BAND_HZ, valuation=values, payment=shares * total)


def joint_optimum(snr, unit, bandwidth=1.0, power=1.0):
    """Return each user's bandwidth, power and value, and the two marginal values, by SLSQP."""

    def values(x):
        w, p = np.split(x, 2)
        return np.log(1 + w * np.log(1 + p * snr / w) * BAND_HZ / unit / np.log(2))

    def slopes(x):
        return np.array([values(x + 1e-30j * axis).sum().imag / 1e-30 for axis in np.eye(len(x))])

    # Square roots as variables let users leave smoothly.
    sums, totals = np.kron(np.eye(2), np.ones(len(snr))), np.array([bandwidth, power])
    found = minimize(
        lambda y: -values(y**2 + 1e-18).sum(),
        np.sqrt(totals @ sums / len(snr)),
        jac=lambda y: -2 * y * slopes(y**2 + 1e-18),
        constraints={"type": "eq", "fun": lambda y: sums @ y**2 - totals, "jac": lambda y: 2 * sums * y},
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    x = found.x**2 + 1e-18
    return *np.split(x, 2), values(x), sums @ (x * slopes(x)) / totals


@pytest.mark.parametrize("seed", range(12))
def test_gkm_with_power_reaches_the_joint_optimum(seed):
    keys = random_keys(seed, resources=["bandwidth", "power"])
    *columns, prices = joint_optimum(np.concatenate(snrs(keys)), keys["rate_unit_bps"])
    band, power, values = (np.array([own.sum() for own in by_operator(keys, column)]) for column in columns)
    payments = prices[0] * band * (1 - band) + prices[1] * power * (1 - power)
    solution = solve(validate_scenario(keys, "test"), "gkm")
    check(solution, bandwidth_hz=band * BAND_HZ, power_w=power * POWER_W, valuation=values, payment=payments)
    users = [user["power_w"] for operator in solution["operators"] for user in operator["users"]]
    assert users == pytest.approx(columns[1] * POWER_W, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_kelly_with_power_meets_each_bidders_first_order_conditions(seed):
    keys = random_keys(seed, resources=["bandwidth", "power"])
    operators = solve(validate_scenario(keys, "test"), "kelly")["operators"]
    bids = np.array([operator["bids"] for operator in operators])
    for snr, operator, shares in zip(snrs(keys), operators, bids / bids.sum(axis=0), strict=True):
        if shares.min() > 0:
            *_, values, slopes = joint_optimum(snr, keys["rate_unit_bps"], *shares)
            assert operator["valuation"] == pytest.approx(values.sum(), rel=1e-5)
            assert slopes * (1 - shares) == pytest.approx(bids.sum(axis=0), rel=1e-3)


def test_the_papers_shares_and_order_of_welfare():
    solutions = {name: solve("kelly", name) for name in ("optimal", "gkm", "kelly", "equal")}
    check(solutions["gkm"], bandwidth_hz=np.array([10, 5, 4, 3]) / 22 * BAND_HZ)
    check(solutions["equal"], bandwidth_hz=[BAND_HZ / 4] * 4)
    optimal, gkm, kelly, equal = (solution["welfare"] for solution in solutions.values())
    assert optimal == pytest.approx(gkm, rel=1e-9)
    assert gkm > kelly > equal


@pytest.mark.parametrize("task", ["kelly/paper", "kelly/varied", "kelly/outage", "kelly/power"])
def test_algorithm_1_converges_to_gkm(task):
    for seed in range(5):
        iterated, exact = solve(task, "gkm_iterative", seed), solve(task, "gkm", seed)
        assert iterated["converged"]
        for ours, theirs in zip(iterated["operators"], exact["operators"], strict=True):
            assert ours["bandwidth_hz"] == pytest.approx(theirs["bandwidth_hz"], abs=2e-3 * BAND_HZ)


def test_outage_lowers_the_delivered_rate():
    for operator in solve("kelly/outage", outage_probability=0.2)["operators"]:
        assert operator["delivered_rate_bps"] == pytest.approx(0.8 * operator["rate_bps"])
