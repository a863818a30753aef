"""Action maps, and bad actions."""

import copy

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from driving import (
    advance_to_mvnos,
    batch_actions,
    every_market,
    every_task,
    finish,
    make,
    moving,
    parallel_actions,
    same,
    seat_id,
    step,
)
from wnv_baselines.policies import make_players
from wnv_baselines.registry import baselines_of
from wnv_env import InputError
from wnv_env.engine.rounds import Round
from wnv_env.tasks import load_market


@every_task
def test_action_maps_round_trip(task):
    for role in load_market(task).roles.values():
        actions = np.linspace(-1.0, 1.0, 201)[:, None].repeat(len(role.moves), axis=1)
        moves = role.to_moves(actions)
        assert (np.diff(moves, axis=0) > 0.0).all()
        assert_array_equal(moves[0], [move.low for move in role.moves])
        assert_allclose(moves[-1], [move.high for move in role.moves], rtol=1e-12)
        assert_allclose(role.to_actions(moves), actions, atol=1e-9)


@every_task
def test_action_maps_cover_the_reference(task):
    batch = wnv_env.batch_env(task, 16)
    batch.reset(seed=0)
    market, baselines = batch.market, baselines_of(batch.market)
    states = Round.play(market, batch.state, make_players(market, "reference", baselines, np.float64)).states
    for stage, state in zip(market.stages, states, strict=False):
        for name in stage:
            role = market.roles[name]
            moves = baselines.table[baselines.reference].strategies[name](baselines, state)
            assert_allclose(role.to_moves(role.to_actions(moves)), moves, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("market", ["kelly", "auction", "stackelberg", "exchange"])
def test_the_lowest_action_stays_out(market):
    env = advance_to_mvnos(make("parallel", f"{market}/varied"))
    actions = parallel_actions(env, np.random.default_rng(0))
    actions["mvno_0"][:] = -1.0
    assert env.step(actions)[1]["mvno_0"] == 0.0


@every_task
def test_actions_out_of_range_are_clipped(task):
    wild, tame, rng = make("parallel", task), make("parallel", task), np.random.default_rng(0)
    wild.reset(seed=0)
    tame.reset(seed=0)
    while wild.agents:
        values = [-np.inf, -3.0, -0.5, 0.25, 1.5, 1e300, np.inf]
        actions = {agent: rng.choice(values, wild.action_space(agent).shape) for agent in wild.agents}
        kept = copy.deepcopy(actions)
        assert same(wild.step(actions), tame.step({a: np.clip(x, -1.0, 1.0) for a, x in actions.items()}))
        assert same(actions, kept)


@every_task
def test_idle_agents_are_ignored_and_may_be_left_out(task):
    noisy, quiet, rng = make("parallel", task), make("parallel", task), np.random.default_rng(0)
    noisy.reset(seed=0)
    infos = quiet.reset(seed=0)[1]
    while quiet.agents:
        actions = {a: x for a, x in parallel_actions(quiet, rng).items() if infos[a]["is_acting"]}
        shown = quiet.step(actions)
        assert same(noisy.step(dict.fromkeys(noisy.agents, np.nan) | actions), shown)
        infos = shown[4]


@pytest.mark.parametrize("form", [list, tuple, np.float16, np.int8, np.float64])
def test_actions_may_be_any_sequence_of_numbers(form):
    plain, other = (advance_to_mvnos(make("parallel", "kelly/power")) for _ in range(2))
    actions = dict.fromkeys(plain.agents, np.array([0.0, 1.0], np.float32))
    assert same(plain.step(actions), other.step(dict.fromkeys(actions, form([0, 1]))))


def test_an_aec_action_may_be_overwritten_once_it_is_given():
    env, buffer = make("aec", "kelly/classic"), np.zeros(1, np.float32)
    env.reset(seed=0)
    for value in np.linspace(-0.5, 0.5, env.num_agents):
        buffer[0] = value
        env.step(buffer)
    assert (np.diff(env.batch.cleared["mvno.moves"].ravel()) > 0.0).all()


BAD_ACTIONS = {
    "nan": (lambda good: good * np.nan, "NaN"),
    "long": (lambda good: np.append(good, 0.0), "shape"),
    "nested": (lambda good: good[None], "shape"),
    "text": (lambda good: "high", "not an array of numbers"),
    "none": (lambda good: None, "missing|not an array of numbers"),
}
every_fault = pytest.mark.parametrize(("spoil", "cause"), BAD_ACTIONS.values(), ids=BAD_ACTIONS)


def assert_refused(view, env, action, who, cause):
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=cause) as caught:
        env.step(action)
    assert who in str(caught.value)
    assert same(finish(view, env), finish(view, twin))


@every_fault
@every_market
def test_a_bad_parallel_action_names_the_agent_and_changes_nothing(market, spoil, cause):
    env = advance_to_mvnos(make("parallel", moving(market)))
    actions = parallel_actions(env, np.random.default_rng(0))
    assert_refused("parallel", env, actions | {"mvno_1": spoil(actions["mvno_1"])}, "mvno_1", cause)


@every_fault
@every_market
def test_a_bad_aec_action_names_the_agent_and_changes_nothing(market, spoil, cause):
    env = make("aec", moving(market))
    env.reset(seed=0)
    while env.agent_selection != "mvno_1":
        step("aec", env, np.random.default_rng(0))
    assert_refused("aec", env, spoil(np.zeros(env.action_space("mvno_1").shape)), "mvno_1", cause)


@every_fault
@pytest.mark.parametrize("view", ["seat", "vector"])
@every_market
def test_a_bad_seat_action_names_the_agent_and_changes_nothing(market, view, spoil, cause):
    env = make(view, moving(market), agent=1, others="random").unwrapped
    env.reset(seed=0)
    assert_refused(view, env, spoil(np.zeros(env.action_space.shape)), "mvno_1", cause)


@every_market
def test_a_missing_mover_is_named_and_changes_nothing(market):
    env = advance_to_mvnos(make("parallel", moving(market)))
    actions = parallel_actions(env, np.random.default_rng(0))
    del actions["mvno_1"]
    assert_refused("parallel", env, actions, "mvno_1", "missing")


def test_a_misspelt_agent_gets_the_nearest_name():
    env = advance_to_mvnos(make("parallel", "kelly"))
    assert_refused("parallel", env, {"mvno1": [0.0]}, "mvno1", "Did you mean 'mvno_1'")
    for ask in (env.observation_space, env.action_space, make("aec", "kelly").observe):
        with pytest.raises(InputError, match="Did you mean 'mvno_1'"):
            ask("mvno1")


def test_a_bad_batch_action_names_the_agent_and_the_copy():
    def at_second_stage():
        batch = make("batch", "exchange/dynamic")
        batch.reset(seed=0)
        step("batch", batch, np.random.default_rng(0))
        return batch

    good = batch_actions(at_second_stage(), np.random.default_rng(0))
    spoilt = good["mvno"].copy()
    spoilt[1, 2] = np.nan
    assert_refused("batch", at_second_stage(), good | {"mvno": spoilt}, "mvno_2 in environment 1", "NaN")
    assert_refused("batch", at_second_stage(), good | {"mvno": good["mvno"][0]}, "mvno", "shape")
    assert_refused("batch", at_second_stage(), {"inp": good["inp"]}, "mvno_0", "missing")


@pytest.mark.parametrize(("role", "other"), [("mvno", "inp"), ("inp", "mvno")])
def test_a_seat_still_plays_its_own_action_after_an_opponent_has_failed(role, other):
    broken = []

    def opponent(observations):
        return np.full((len(observations), 3 if other == "inp" else 1), np.nan if broken else 0.0)

    env = gymnasium.make(seat_id("stackelberg", role), others={other: opponent}).unwrapped
    env.reset(seed=0)
    broken.append(True)
    with pytest.raises(InputError, match=f"{other}_0 holds NaN"):
        env.step(np.zeros(env.action_space.shape))
    broken.clear()
    env.step(np.full(env.action_space.shape, -1.0))
    assert not env.batch.cleared[f"{role}.moves"][0, 0].any()
