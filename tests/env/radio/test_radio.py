"""Each radio model against theory. Seeds are fixed, and margins are several standard errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wnv_env
from wnv_env.radio import PARTS, Network, Part

FROZEN = dict.fromkeys(PARTS, "frozen")


def states(rounds=1, rows=500, users=(10, 10), sites_m=(0j,), square=False, **keys):
    """Return a network, and its state in each round. Its SNR is the channel's gain times 1e12."""
    operators = [party if isinstance(party, dict) else {"users": party} for party in users]
    scenario = wnv_env.load_scenario("kelly", **{"operators": operators, "rayleigh_fading": False} | keys)
    network, rng = Network(scenario, [1e12] * len(sites_m), sites_m, square), np.random.default_rng(0)
    history = [network.start(rows, rng)]
    while len(history) < rounds:
        history.append(network.advance(history[-1] | {"round": history[-1]["round"] + 1}, rng))
    return network, history


def series(key, rounds=1, **keys):
    """Return one key of the state, with the round as its first axis."""
    return np.array([state[key] for state in states(rounds, **keys)[1]])


def gain_db(snr):
    return 10.0 * np.log10(snr) - 120.0


def follows(samples, distribution):
    return stats.kstest(np.ravel(samples), distribution).pvalue > 1e-3


def correlation(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


# Drops and path loss


def test_drops_are_uniform_over_the_ring():
    positions = series("position_m", cell_radius_m=400.0, min_distance_m=100.0)
    assert follows(np.abs(positions), lambda radius: (radius**2 - 100.0**2) / (400.0**2 - 100.0**2))
    assert follows(np.angle(positions), stats.uniform(-np.pi, 2.0 * np.pi).cdf)
    assert abs(correlation(np.abs(positions), np.angle(positions))) < 0.04


def test_drops_are_uniform_over_the_square():
    positions = series("position_m", square=True, cell_radius_m=400.0)
    assert follows(positions.real, stats.uniform(-400.0, 800.0).cdf)
    assert follows(positions.imag, stats.uniform(-400.0, 800.0).cdf)
    assert abs(correlation(positions.real, positions.imag)) < 0.04


def test_path_loss_is_the_macro_cell_formula_from_each_site():
    sites = np.array([0j, 300 + 100j])
    _, (state,) = states(sites_m=sites, square=True, shadowing_db=0.0)
    distance_m = np.abs(state["position_m"][:, None] - sites[:, None])
    assert (distance_m < 35.0).any()
    assert_allclose(-gain_db(state["snr"]), 128.1 + 37.6 * np.log10(np.maximum(distance_m, 35.0) / 1000.0))


def test_snr_is_received_power_over_noise_power():
    batch = wnv_env.batch_env("kelly", operators=[{"gain_db": [-120.0]}, {"gain_db": [-130.0]}])
    batch.reset(seed=0)
    # 43 dBm sent, and −174 dBm/Hz over 10 MHz is −104 dBm of noise.
    assert_allclose(10.0 * np.log10(batch.state["snr"].ravel()), [27.0, 17.0])


def test_a_party_shares_one_offset_drawn_from_its_range():
    parties = [{"users": 3, "gain_db": -100.0, "gain_offset_db": [-20.0, 0.0]}, {"gain_db": [-100.0]}]
    offsets = gain_db(series("snr", users=parties))[0, :, 0] + 100.0
    assert follows(offsets[:, 0], stats.uniform(-20.0, 20.0).cdf)
    assert_allclose(offsets, offsets[:, [0]] * [1, 1, 1, 0], atol=1e-9)


def test_user_counts_are_uniform_over_their_range_with_both_ends():
    network, (state,) = states(rows=4000, users=([2, 5], 3))
    counts = network.by_party(state["users"])
    values, frequencies = np.unique(counts[:, 0], return_counts=True)
    assert values.tolist() == [2, 3, 4, 5]
    assert stats.chisquare(frequencies).pvalue > 1e-3
    assert (counts[:, 1] == 3).all()


# Shadowing

NO_PATH_LOSS = {"path_loss_exponent": 0.0, "reference_loss_db": 120.0}


@pytest.mark.parametrize("dynamics", [None, {"fading": "frozen"}], ids=["frozen", "correlated"])
def test_shadowing_is_log_normal_and_stays_so(dynamics):
    snr = series("snr", 30, shadowing_db=6.0, dynamics=dynamics, **NO_PATH_LOSS)
    assert follows(10.0 * np.log10(snr[0]), stats.norm(0.0, 6.0).cdf)
    assert follows(10.0 * np.log10(snr[-1]), stats.norm(0.0, 6.0).cdf)
    assert abs(correlation(np.log(snr[-1, ..., 0]), np.log(snr[-1, ..., 1]))) < 0.15


@pytest.mark.parametrize("speed", [0.0, 5.0, 20.0])
def test_shadowing_decorrelates_exponentially_with_distance(speed):
    dynamics = {"speed_m_per_s": speed, "round_s": 0.5, "shadowing_distance_m": 40.0}
    shadowing = series("shadowing_db", 9, dynamics=dynamics, cell_radius_m=1e5)  # nobody reaches a waypoint
    for lag in (1, 4, 8):
        expected = np.exp(-speed * 0.5 * lag / 40.0)
        assert correlation(shadowing[0], shadowing[lag]) == pytest.approx(expected, abs=0.03)


# Fading


@pytest.mark.parametrize("dynamics", [None, {}], ids=["frozen", "correlated"])
def test_fading_amplitudes_are_rayleigh_with_unit_power(dynamics):
    snr = series("snr", 30, shadowing_db=0.0, rayleigh_fading=True, dynamics=dynamics, **NO_PATH_LOSS)
    assert follows(np.sqrt(snr[0]), stats.rayleigh(scale=np.sqrt(0.5)).cdf)
    assert follows(np.sqrt(snr[-1]), stats.rayleigh(scale=np.sqrt(0.5)).cdf)


@pytest.mark.parametrize("kept", [0.0, 0.7, 0.95, 1.0])
def test_fading_power_correlates_as_the_square_of_its_amplitude(kept):
    power = series("fading", 6, rows=2000, dynamics={"fading_correlation": kept})
    for lag in (1, 2, 5):
        assert correlation(power[0], power[lag]) == pytest.approx(kept ** (2 * lag), abs=0.025)


def test_a_given_gain_is_exact_when_frozen_and_the_mean_when_fading():
    parties = [{"users": 10, "gain_db": -120.0}] * 2
    assert_allclose(series("snr", users=parties, rayleigh_fading=True), 1.0)
    assert follows(series("snr", 3, users=parties, dynamics={})[-1], stats.expon.cdf)


# Movement


def test_users_walk_straight_at_their_speed_and_stay_in_the_cell():
    dynamics = {"speed_m_per_s": [4.0, 10.0], "round_s": 2.0}
    _, history = states(200, rows=50, dynamics=dynamics, cell_radius_m=200.0)
    position, waypoint, speed = (
        np.array([state[key] for state in history]) for key in ("position_m", "waypoint_m", "speed_m_per_s")
    )
    moved, arrived = np.abs(np.diff(position, axis=0)), np.diff(waypoint, axis=0) != 0.0
    assert np.abs(position).max() <= 200.0 * (1.0 + 1e-6)
    assert_allclose(moved[~arrived], 2.0 * speed[:-1][~arrived])
    assert (moved[arrived] <= 2.0 * speed[:-1][arrived] + 1e-9).all()
    assert_allclose(position[1:][arrived], waypoint[:-1][arrived], atol=1e-9)
    assert_allclose(np.abs(waypoint - position)[:-1] - np.abs(waypoint[:-1] - position[1:]), moved, atol=1e-9)
    assert follows(speed[0], stats.uniform(4.0, 6.0).cdf)
    assert follows(speed[1:][arrived], stats.uniform(4.0, 6.0).cdf)


def test_the_waypoint_model_reaches_its_known_steady_state():
    """Slow legs last longer, so speeds have density 1/v, and straight legs crowd the centre."""
    keys = {"dynamics": {"speed_m_per_s": [1.0, 4.0]}, "cell_radius_m": 100.0, "min_distance_m": 0.01}
    last = states(400, rows=100, **keys)[1][-1]
    assert follows(last["speed_m_per_s"], stats.loguniform(1.0, 4.0).cdf)
    # The same law by another route: a uniform point on a random chord, with chords weighted by length.
    rng = np.random.default_rng(1)
    a, b = 100.0 * np.sqrt(rng.random((2, 200_000))) * np.exp(2j * np.pi * rng.random((2, 200_000)))
    points = (a + rng.random(len(a)) * (b - a))[rng.uniform(0.0, 200.0, len(a)) < np.abs(b - a)]
    assert follows(np.abs(last["position_m"]), np.abs(points))


# Traffic


def test_the_active_share_follows_the_daily_curve():
    dynamics = {"churn": 1.0, "day_rounds": 24, "night_load": 0.2, "peak_load": 0.9}
    _, history = states(30, rows=50, users=(1000, 1000), dynamics=FROZEN | dynamics | {"traffic": "daily"})
    hours = history[0]["day_start"] + np.arange(30)[:, None] / 24
    shares = np.array([state["users"].mean(axis=1) for state in history])
    assert_allclose(shares, 0.55 - 0.35 * np.cos(2.0 * np.pi * hours), atol=0.05)
    assert follows(series("day_start", dynamics={}), stats.uniform.cdf)


@pytest.mark.parametrize("churn", [0.0, 0.1, 0.6])
def test_churn_sets_the_rates_of_arrival_and_departure(churn):
    dynamics = {"churn": churn, "night_load": 0.3, "peak_load": 0.3}
    users = series("users", 20, rows=100, users=(100, 100), dynamics=dynamics)
    before, after = users[:-1], users[1:]
    assert users[-1].mean() == pytest.approx(0.3, abs=0.015)
    assert after[before == 0].mean() == pytest.approx(churn * 0.3, abs=0.005)
    assert 1.0 - after[before == 1].mean() == pytest.approx(churn * 0.7, abs=0.006)


def test_a_class_of_identical_users_is_binomial():
    dynamics = {"night_load": 0.3, "peak_load": 0.3, "churn": 0.5}
    network = wnv_env.batch_env("trilevel/paper", dynamics=dynamics).market.network
    rng = np.random.default_rng(0)
    state = network.start(2000, rng)
    for _ in range(10):
        state = network.advance(state, rng)
    assert state["users"].mean() == pytest.approx(1000 * 0.3, rel=0.005)
    assert state["users"].var() == pytest.approx(1000 * 0.3 * 0.7, rel=0.1)


@pytest.mark.parametrize("task", [task for task in wnv_env.list_tasks() if task.endswith("/dynamic")])
def test_shapes_stay_fixed_and_every_party_keeps_a_user(task):
    dynamics = {"night_load": 0.0, "peak_load": 0.3, "churn": 0.8, "day_rounds": 8}
    batch = wnv_env.batch_env(task, 8, dynamics=dynamics, rounds=16)
    shapes = {role: views.shape for role, views in batch.reset(seed=0).items()}
    first, fewest = batch.state, []
    while not batch.truncated:
        actions = {role: np.zeros((*shapes[role][:2], *batch.action_spaces[role].shape)) for role in shapes}
        assert {role: views.shape for role, views in batch.step(actions)[0].items()} == shapes
        assert all(batch.state[key].shape == values.shape for key, values in first.items())
        assert (batch.state["users"] <= batch.state["subscribers"]).all()
        fewest.append(batch.market.network.by_party(batch.state["users"]).min())
    assert min(fewest) == 1
    assert (batch.state["snr"] != first["snr"]).all()


# Swapping parts


def test_frozen_parts_change_nothing():
    _, (first, _, last) = states(3, dynamics=FROZEN, rayleigh_fading=True)
    assert_array_equal(first["snr"], last["snr"])
    assert_array_equal(first["users"], last["users"])


class Outbound(Part):
    """Users start 100 m east of the site, and double their distance every round."""

    def start(self, state, rng):
        return {"position_m": np.full(state["users"].shape, 100.0 + 0j)}

    def advance(self, state, rng):
        return {"position_m": 2.0 * state["position_m"]}


def test_a_part_of_ones_own_is_chosen_by_name(monkeypatch):
    keys = {"dynamics": FROZEN | {"movement": "outbound"}, "shadowing_db": 0.0, "rayleigh_fading": False}
    with pytest.raises(wnv_env.InputError, match="`movement` has no model 'outbound'"):
        wnv_env.batch_env("kelly/classic", **keys)
    monkeypatch.setitem(PARTS["movement"], "outbound", Outbound)
    batch = wnv_env.batch_env("kelly/classic", **keys)
    batch.reset(seed=0)
    before = batch.state["snr"]
    batch.step({"mvno": np.zeros((1, len(batch.agents["mvno"]), 1))})
    assert_allclose(before / batch.state["snr"], 2.0**3.76)
