"""The compiled building blocks against SciPy and NumPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar, rosen
from scipy.special import lambertw

from wnv_baselines.markets.trilevel.simplex import SHAPE, TRIAL, begin_climb, next_climb
from wnv_env.numerics.curves import cheapest_mix, log_rate_demand
from wnv_env.numerics.rationing import ration
from wnv_env.numerics.search import find_peak, find_root, next_peak, next_root
from wnv_env.numerics.sorting import sort_column


def test_cheapest_mix_is_lamberts_w():
    arguments = np.random.default_rng(0).uniform(-12, 80, 2000)
    nats = lambertw(np.expm1(arguments) / np.e).real + 1
    assert np.array([cheapest_mix(x) for x in arguments]) == pytest.approx(
        np.column_stack([nats, np.expm1(nats)]), rel=1e-8, abs=0
    )


def test_cheapest_mix_follows_the_series_at_the_branch_point():
    for argument in np.random.default_rng(0).uniform(-80, -12, 200):
        root = np.sqrt(2 * np.exp(argument))
        assert cheapest_mix(argument)[0] == pytest.approx(
            root - root**2 / 3 + 11 * root**3 / 72, rel=1e-8, abs=0
        )


def test_log_rate_demand_meets_the_first_order_condition():
    for argument in np.random.default_rng(0).uniform(-10, 79, 300):
        strength = np.exp(argument)  # at a price of 1
        held = brentq(
            lambda c, g=strength: 1 / c - g / (c * (c + g) * np.log1p(g / c)) - 1, 1e-4, 1, xtol=1e-15
        )
        spent, log_rate = log_rate_demand(argument)
        assert spent == pytest.approx(held, rel=1e-8)
        assert log_rate == pytest.approx(np.log(held * np.log1p(strength / held)), abs=1e-8)
    for argument in (-79.9, -55.5, -41.3):  # a weak user wants sqrt(G/2)
        assert log_rate_demand(argument)[0] == pytest.approx(np.sqrt(np.exp(argument) / 2), rel=1e-8, abs=0)


@pytest.mark.parametrize("table", [cheapest_mix, log_rate_demand])
def test_tables_hold_their_ends_beyond_their_reach(table):
    for sign in (-1.0, 1.0):
        assert table(sign * np.inf) == table(sign * 1e3) == table(sign * 80.0)


FALLING = {
    "line": lambda x: -x,
    "lopsided": lambda x: -np.expm1(min(x, 300.0)),
    "flat_at_the_root": lambda x: -(x**3),
    "saturating": lambda x: -np.tanh(50 * x),
    "kinked": lambda x: -x * (1e4 if x > 0 else 1e-3),
    "jump": lambda x: 1.0 if x < 0 else -3.0,
}


@pytest.mark.parametrize("name", FALLING)
def test_the_root_search_finds_roots_near_and_far(name):
    for root in np.random.default_rng(0).uniform(-40, 40, 20):
        search = find_root(0.0, 0.5)
        while not search.done:
            search = next_root(search, FALLING[name](search.x - root))
        assert search.x == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize("value", [1.0, -1.0, np.nan])
def test_the_root_search_ends_when_there_is_no_root(value):
    search = find_root(0.0, 0.5)
    for _ in range(101):
        search = search if search.done else next_root(search, value)
    assert search.done


@pytest.mark.parametrize(
    "hill", [lambda x: -(x**2), lambda x: -abs(x), lambda x: x - np.exp(x), lambda x: min(9 * x, -x)]
)
def test_the_peak_search_agrees_with_scipy_inside_and_at_the_ends(hill):
    for peak, guess in np.random.default_rng(0).uniform([-5, -3], [5, 3], (30, 2)):
        search = find_peak(-3.0, guess, 3.0, 1e-6)
        while not search.done:
            search = next_peak(search, hill(search.x - peak))
        found = minimize_scalar(lambda x, at=peak: -hill(x - at), bounds=(-3, 3), options={"xatol": 1e-9})
        assert search.x == pytest.approx(found.x, abs=1e-5)


def test_the_simplex_follows_rosenbrocks_valley():
    simplex = np.empty(SHAPE)
    begin_climb(simplex, -1.2, 1.0, 0.1, 0.1)
    for _ in range(300):
        next_climb(simplex, -rosen(simplex[TRIAL, :2]))
    assert simplex[0, :2] == pytest.approx([1, 1], abs=1e-6)


def test_rationing_agrees_with_bisection():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        buyers, supply = rng.integers(1, 9), rng.choice([0.0, 1.0, 10.0, 30.0])
        requests = rng.exponential(4, buyers).round(rng.integers(3))
        guarantees = rng.dirichlet(np.ones(buyers)) * supply * rng.choice([0, 0.6, 1])
        guarantees *= rng.random(buyers) < 0.7
        low, high = 0.0, 1e3
        for _ in range(60):
            level = (low + high) / 2
            expected = np.minimum(requests, np.maximum(guarantees, level))
            low, high = (level, high) if expected.sum() < supply else (low, level)
        amounts = requests[None].copy()
        ration(amounts, guarantees[None], 0, supply)
        assert np.abs(amounts[0] - expected).max() < 1e-9, (requests, guarantees, supply)


@pytest.mark.parametrize("size", [0, 1, 2, 23, 24, 200, 3000])
def test_sorting_orders_just_its_range(size):
    table = np.random.default_rng(size).random((2, size + 4, 3)).round(2)
    expected = table.copy()
    expected[1, 2 : size + 2, 0].sort()
    sort_column(table, 1, 2, size + 2)
    assert (table == expected).all()
