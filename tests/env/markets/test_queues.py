"""The rules of `queues`, against a plain list of packets and the laws of its traffic."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from slices import at_random, columns_of, play, random_scenario
from wnv_env import InputError
from wnv_env.markets.queues.signals import HORIZONS, LOAD_KNEE
from wnv_env.radio import PARTS, Part

ONE = {"operators": [{"users": 4}]}


def random_play(seed):
    rng = np.random.default_rng(seed)
    batch, rounds = play(random_scenario(rng), at_random(rng), seed=seed)
    return batch, rounds, columns_of(batch, rounds)


def opening(rows=1, **overrides):
    batch = wnv_env.batch_env("queues", rows, **overrides)
    batch.reset(0)
    return batch.state


@pytest.mark.parametrize("seed", range(25))
def test_bits_are_conserved_and_no_budget_or_share_is_exceeded(seed):
    batch, rounds, own = random_play(seed)
    gone = (own["delivered_bits"] + own["expired_bits"]).cumsum(axis=2)
    assert_allclose(own["arrived_bits"].cumsum(axis=2), gone + own["queued_bits"], 1e-12, 1e-6)
    assert not own["queued_bits"][..., -1].any() and not batch.state["queue_bits"].any()
    assert all(own[name].min() >= 0 for name in own if name != "payoff")
    assert (own["bid"].sum(axis=2) <= rounds[0]["budgets"] * (1 + 1e-14)).all()
    scenario = batch.market.scenario
    shares = own["bid"] / (own["bid"].sum(axis=1, keepdims=True) + scenario.standing_bid)
    assert_allclose(own["bandwidth_hz"], shares * scenario.bandwidth_hz, 1e-9)
    assert own["bandwidth_hz"].sum(axis=1).max() < scenario.bandwidth_hz
    worth = own["value_per_mbit"] * own["delivered_bits"] / 1e6
    assert_allclose(own["payoff"], worth - own["bid"], atol=1e-12)
    measures = batch.market.measures(rounds[1])
    assert_allclose([measures.welfare, measures.revenue], [worth[..., 1].sum(1), own["bid"][..., 1].sum(1)])


@pytest.mark.parametrize("seed", range(15))
def test_service_is_oldest_first_and_nothing_late_is_delivered(seed):
    batch, rounds, own = random_play(seed)
    role, room = batch.market.roles["mvno"], own["capacity_bits"] * own["bandwidth_hz"] / 20e6
    for row, mvno in np.ndindex(1, len(role.agents)):
        queue, deadline = deque(), own["deadline_rounds"][row, mvno, 0]
        for now, cleared in enumerate(rounds):
            queue.append([now, own["arrived_bits"][row, mvno, now]])
            last_chances = [(min(born + deadline, len(rounds)) - 1, bits) for born, bits in queue]
            due = [sum(bits for last, bits in last_chances if last < now + ahead) for ahead in HORIZONS]
            seen = LOAD_KNEE * np.expm1(role.read(cleared["mvno.view"][row, mvno], "log_due_*"))
            assert_allclose(seen, np.array(due) / own["capacity_bits"][row, mvno, now], 1e-5, 1e-7)
            free, waited = room[row, mvno, now], 0.0
            for packet in queue:
                sent = min(free, packet[1])
                free, packet[1], waited = free - sent, packet[1] - sent, waited + sent * (now - packet[0])
            if now - queue[0][0] + 1 == deadline:
                queue.popleft()
            delay, delivered = batch.market.service(cleared)["mvno"]["mean_delay_rounds"]
            assert delivered[row, mvno] == pytest.approx(room[row, mvno, now] - free, abs=1e-5)
            assert delay[row, mvno] == pytest.approx(waited, abs=1e-4)


def test_a_bid_is_cut_to_the_budget_that_is_left():
    operators = [{"users": 1, "budget": 2.5}, {"users": 1}]
    batch, rounds = play(
        "queues",
        lambda b: b.market.roles["mvno"].to_actions(np.ones((4, 2, 1))),
        rounds=4,
        operators=operators,
    )
    assert_allclose(columns_of(batch, rounds)["bid"][0], [[1, 1, 0.5, 0], [1, 1, 1, 1]])


def test_capacity_is_the_mean_over_active_users():
    batch, rounds = play(
        "queues", at_random(np.random.default_rng(0)), rounds=9, **{"dynamics.traffic": "daily"}
    )
    assert any((cleared["users"] == 0).any() for cleared in rounds)
    for cleared in rounds:
        for mvno in range(4):
            snr = batch.market.network.active(cleared, mvno, cleared["snr"][0, 0])
            assert cleared["capacity_bits"][0, mvno] == pytest.approx(2e5 * np.log2(1 + snr).mean())


@pytest.mark.parametrize(("duty", "burst"), [(0.1, 4.0), (0.5, 1.0), (0.75, 12.0)])
def test_sources_have_their_rate_duty_and_bursts(duty, burst):
    terms = {"users": 1, "duty": duty, "burst_rounds": burst, "mean_rate_bps": 5e6, "packet_bits": 500}
    bits = opening(2_000, operators=[terms], dynamics=None)["arrivals_bits"][..., 0]
    is_on = bits > 0
    assert not (bits % 500).any()
    assert bits.mean() == pytest.approx(5e4, rel=0.03)
    assert is_on[:, 0].mean() == pytest.approx(duty, abs=0.03)
    assert is_on[:, :-1].sum() / (is_on[:, :-1] & ~is_on[:, 1:]).sum() == pytest.approx(burst, rel=0.04)
    assert (bits[is_on] / 500).var() == pytest.approx(100 / duty, rel=0.05)  # Poisson


def test_bursts_too_short_for_their_duty_are_warned_of_and_keep_the_rate():
    with pytest.warns(UserWarning, match=r"operators\.0: .*`burst_rounds` = 2"):
        state = opening(300, operators=[{"users": 1, "duty": 0.9, "burst_rounds": 2}])
    assert state["arrivals_bits"].mean() == pytest.approx(2e5, rel=0.02)


def test_measured_load_drives_the_arrivals():
    terms = {"users": 4, "duty": 1.0, "packet_bits": 1}
    state = opening(8, operators=[terms], measured={"load": {"values": [1.0, 4.0, 2.0]}})
    active = state["users_track"].sum(axis=2)
    assert set(active.ravel()) == {1, 2, 4}
    assert_allclose(state["arrivals_bits"][..., 0], 2e5 * active / 4, 0.03)


def test_a_measured_snr_sets_the_capacity():
    state = opening(operators=[{"users": 1}], measured={"snr": {"values": [0.0, 10.0, 20.0]}}, rounds=3)
    assert_allclose(np.sort(state["capacities_bits"].ravel()), 2e5 * np.log2([2, 11, 101]))


def test_users_move_by_the_scenarios_round():
    dynamics = {"movement": "random_waypoint", "speed_m_per_s": 3.0}
    track_m = opening(dynamics=dynamics, round_s=0.02, **ONE)["position_track_m"]
    assert_allclose(np.abs(np.diff(track_m, axis=1)), 0.06)
    with pytest.raises(InputError, match="only the top-level `round_s`"):
        opening(dynamics={"round_s": 1.0})


def test_a_users_own_part_shapes_the_capacity(monkeypatch):
    class Blinking(Part):
        def start(self, state, rng):
            return {"fading": np.ones(self.links(state))}

        def advance(self, state, rng):
            return {"fading": np.full(self.links(state), 1e-30 if state["round"][0] % 2 else 1.0)}

    monkeypatch.setitem(PARTS["fading"], "blinking", Blinking)
    capacities = opening(dynamics={"fading": "blinking"})["capacities_bits"]
    assert capacities[:, 1::2].max() < 1e-6 and capacities[:, ::2].min() > 1e4


@pytest.mark.parametrize("task", ["queues/varied", "queues/budget"])
def test_no_observation_shows_the_future_or_a_rivals_secrets(task):
    batch, rounds = play(task, at_random(np.random.default_rng(0)), rounds=12)
    market, rng = batch.market, np.random.default_rng(1)
    for now, cleared in enumerate(rounds[:-1]):
        is_hidden = (np.arange(12) > now + 1)[:, None] | (np.arange(4) > 0)
        other = {
            key: cleared[key] * np.where(is_hidden, 3.0, 1.0) for key in ("arrivals_bits", "capacities_bits")
        }
        seen = market.observe(market.next_round(cleared | other, rng), "mvno")
        assert_array_equal(seen[:, 0], market.observe(rounds[now + 1], "mvno")[:, 0])
        assert (seen[:, 1] != market.observe(rounds[now + 1], "mvno")[:, 1]).any()


def test_the_first_observation_shows_no_later_round(monkeypatch):
    batch = wnv_env.batch_env("queues/budget", 8)
    seen, draw = batch.reset(0)["mvno"], batch.market.traffic.draw

    def other_future(*arguments):
        drawn = draw(*arguments)
        for key in ("arrivals_bits", "capacities_bits"):
            drawn[key][:, 1:] += 1e6
        return drawn

    monkeypatch.setattr(batch.market.traffic, "draw", other_future)
    assert_array_equal(batch.reset(0)["mvno"], seen)


def test_max_cycles_sets_the_horizon_and_meets_the_limits():
    env = wnv_env.parallel_env("queues")
    env.max_cycles = 100
    env.reset(seed=0)
    assert env.batch.state["arrivals_bits"].shape == (1, 100, 4)
    with pytest.raises(InputError, match="`rounds`"):
        wnv_env.load_scenario("queues", rounds=10**7)
    with pytest.raises(InputError, match="`deadline_rounds`"):
        wnv_env.load_scenario("queues", rounds=10**5, operators=[{"users": 1, "deadline_rounds": 10**5}])
    batch = wnv_env.batch_env("queues", 1_000)
    with pytest.raises(InputError, match="`rounds`"):
        batch.rounds = 10**5
        batch.reset()


def test_the_manuals_scenario_loads(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "markets" / "queues.md").read_text("utf-8")
    (tmp_path / "slices.toml").write_text(page.split("```toml")[1].split("```")[0])
    assert [party.budget for party in wnv_env.load_scenario(tmp_path / "slices.toml").operators] == [
        3.0,
        None,
    ]


def test_the_bare_name_opens_varied():
    assert wnv_env.load_scenario("queues") == wnv_env.load_scenario("queues/varied")
