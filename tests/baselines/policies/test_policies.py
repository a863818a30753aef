"""Every kind of policy is scored rightly, or gets a message that names the cause."""

import warnings
from functools import partial
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import wnv_env
from wnv_baselines import ScoreWarning, evaluate, list_baselines, make_policy, score_episodes, solve, trace
from wnv_env import InputError

TASK, ROUNDS = "kelly/varied", 4


def seat(role="Mvno", **options):
    return gymnasium.make(f"wnv/Kelly{role}-v0", scenario="varied", rounds=ROUNDS, metrics=True, **options)


def ppo(env, kind=PPO, policy="MlpPolicy"):
    """Return a model that has seen some steps, and whose actions depend strongly on what it is fed."""
    model = kind(policy, env, n_steps=16, batch_size=16, n_epochs=1, seed=0, device="cpu").learn(16)
    model.policy.action_net.weight.data *= 60.0
    return model


def score_by_play(model, env, seed=5):
    """Play one episode as SB3's documentation says, and score it from inside."""
    env.seed(seed)
    observations, state, starts = env.reset(), None, np.ones(1, bool)
    for _ in range(ROUNDS):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, _, starts, _ = env.step(actions)
    return score_episodes(env, last=1).regret


def own_regret(policy, seed=5):
    return evaluate(TASK, {"mvno_0": policy}, 1, seed, rounds=ROUNDS).agents["mvno_0"]["regret"]


def level(value):
    return lambda observations: np.full((len(observations), 1), value)


def test_an_agents_policy_wins_over_its_roles_and_rows_come_in_order():
    seen = {}

    def record(name, value):
        return lambda observations: level(value)(seen.setdefault(name, observations))

    policy = {"mvno_2": record("agent", 0.5), "mvno": record("role", -0.5), "mvno_3": "constant"}
    scores = evaluate("kelly/classic", policy, 3, rounds=1)
    batch = wnv_env.batch_env("kelly/classic", 3)
    observations = batch.reset(0)["mvno"]
    assert np.array_equal(seen["role"].reshape(observations.shape), observations)
    assert np.array_equal(seen["agent"], observations[:, 2])
    actions = make_policy("constant", batch)(None)["mvno"]
    actions[:, :3, 0] = -0.5, -0.5, 0.5
    payoffs = batch.step({"mvno": actions})[1]["mvno"].mean(axis=0)
    assert [own["payoff"] for own in scores.agents.values()] == pytest.approx(payoffs)
    assert scores.regret == pytest.approx(sum(scores.agents[name]["regret"] for name in scores.scored))
    assert not scores.informed


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
        lambda env: wrappers.RescaleAction(env, 0.0, 1.0),
        lambda env: wrappers.NormalizeObservation(env),
        lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 4),
    ],
)
def test_a_model_with_other_spaces_is_refused_and_can_be_scored_inside(wrap):
    model = ppo(wrap(seat()))
    for call in (
        lambda: evaluate(TASK, model),
        lambda: evaluate(TASK, {"mvno_0": model}),
        lambda: make_policy({"mvno": model}, seat()),
        lambda: seat(others={"mvno": model}),
    ):
        with pytest.raises(InputError, match=r"metrics=True.*score_episodes"):
            call()
    assert score_by_play(model, model.get_env()) > 0.0


def test_a_wrapper_that_keeps_the_spaces_gets_a_warning():
    model = ppo(wrappers.TransformObservation(seat(), lambda observation: -observation, None))
    with pytest.warns(UserWarning, match="TransformObservation, which is not applied"):
        own_regret(model)
    with pytest.warns(UserWarning, match="RescaleAction would read them otherwise"):
        make_policy("reference", wrappers.RescaleAction(seat(), 0.0, 1.0))


def test_an_attached_normaliser_is_applied_and_a_lost_one_is_missed(tmp_path):
    env = VecNormalize(DummyVecEnv([seat]))
    model = ppo(env)
    env.training, mean = False, env.obs_rms.mean.copy()
    assert own_regret(model) == pytest.approx(score_by_play(model, env), rel=1e-4)
    assert np.array_equal(env.obs_rms.mean, mean)
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="trained under VecNormalize, but has none attached"):
        assert own_regret(PPO.load(tmp_path / "model", device="cpu")) != pytest.approx(
            own_regret(model), rel=0.01
        )


@pytest.mark.filterwarnings("error")
def test_a_model_that_saw_raw_observations_misses_no_normaliser(tmp_path):
    for model in (
        ppo(VecNormalize(DummyVecEnv([seat]), norm_obs=False)),
        SAC("MlpPolicy", seat(), buffer_size=10).learn(3),
    ):
        model.save(tmp_path / "model")
        assert own_regret(type(model).load(tmp_path / "model", device="cpu")) == own_regret(model)


def recurrent():
    from sb3_contrib import RecurrentPPO

    small = partial(RecurrentPPO, policy_kwargs={"lstm_hidden_size": 16})
    return ppo(DummyVecEnv([seat]), small, "MlpLstmPolicy")


@pytest.mark.extra("dev")
def test_a_recurrent_model_keeps_its_memory():
    model = recurrent()

    def forgetful(observations, *_, **options):
        return model.predict(observations, **options)

    assert own_regret(model) == pytest.approx(score_by_play(model, model.get_env()), rel=1e-4)
    assert own_regret(model) != pytest.approx(
        score_by_play(SimpleNamespace(predict=forgetful), model.get_env()), rel=0.01
    )


@pytest.mark.extra("dev")
def test_a_recurrent_model_answers_many_what_ifs_at_once_as_it_does_one_by_one():
    model = recurrent()
    unknown = SimpleNamespace(predict=lambda observations, **options: model.predict(observations, **options))
    at_once, one_by_one = (
        evaluate(TASK, {"mvno": own}, 2, rounds=2).roles["inp"]["nash_conv"] for own in (model, unknown)
    )
    assert at_once == pytest.approx(one_by_one, rel=1e-3)
    assert at_once > 0.0


class Summing:
    """Bids by the sum of the penalties that it has seen, and writes into the state that it is given."""

    def predict(self, observations, state=None, episode_start=None, deterministic=False):
        state = np.zeros((len(observations), 1)) if state is None else state
        state[episode_start] = 0.0
        state += 0.1 + 0.2 * observations[:, 5:6]
        return np.tanh(state), state


def test_a_what_if_never_changes_a_memory():
    scores = evaluate(TASK, {"mvno": Summing()}, 2, rounds=ROUNDS)
    batch, model, state, payoffs = wnv_env.batch_env(TASK, 2, rounds=ROUNDS), Summing(), None, []
    batch.reset(0)
    leader = make_policy("reference", batch)
    while not batch.truncated:
        observations = batch.step(leader(None))[0]["mvno"]
        actions, state = model.predict(observations.reshape(8, -1), state, np.full(8, state is None))
        payoffs.append(batch.step({"mvno": actions.reshape(2, 4, 1)})[1]["mvno"])
    assert scores.roles["mvno"]["payoff"] == pytest.approx(np.mean(payoffs))
    assert scores.roles["inp"]["nash_conv"] > 0.0
    assert not scores.notes


def test_opponents_forget_at_a_reset():
    env, returns = seat("Inp", others={"mvno": Summing()}), []
    for _ in range(2):
        env.reset(seed=0)
        returns.append([env.step(np.zeros(4))[1] for _ in range(ROUNDS)])
    assert returns[0] == returns[1]
    assert len(set(returns[0])) == ROUNDS


@pytest.mark.parametrize("chance", [1.0, 0.02])
@pytest.mark.parametrize("name", ["mvno", "mvno_1"])
def test_a_follower_that_samples_is_not_searched_over(name, chance):
    rng = np.random.default_rng(0)

    def sampling(observations):
        shape = len(observations), 1
        return np.where(rng.random(shape) < chance, rng.uniform(-1, 1, shape), 0.0)

    scores = evaluate(TASK, {"mvno": level(0.0), name: sampling}, 3, rounds=2)
    assert scores.roles["inp"]["nash_conv"] == 0.0
    assert scores.roles["inp"]["regret"] == pytest.approx(
        -scores.roles["inp"]["payoff_gap"] / scores.turnover
    )
    assert any("shortfall" in note and "two ways" in note for note in scores.notes)


def test_one_trained_seat_is_not_copied_without_a_word(tmp_path):
    model = ppo(seat(agent=2))
    with pytest.warns(UserWarning, match=r"seat of mvno_2 alone.*\{'mvno_2': model\}"):
        scores = evaluate(TASK, model, 1, rounds=1)
    assert "plays all 4 agents" in scores.notes[0]
    assert evaluate(TASK, {"mvno": model}, 1, rounds=1).notes == scores.notes
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match=r"may have been trained in one seat.*\{'mvno_0': model\}"):
        evaluate(TASK, PPO.load(tmp_path / "model", device="cpu"), 1, rounds=1)


def test_a_model_trained_on_bins_plays_in_an_environment_with_them():
    env = seat(bins=7)
    model = DQN("MlpPolicy", env, seed=0, device="cpu")
    observation, _ = env.reset(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert make_policy(model, env)(observation) == model.predict(observation, deterministic=True)[0]


def test_actions_far_outside_the_box_get_one_warning():
    with pytest.warns(UserWarning, match="far outside the box") as caught:
        evaluate(TASK, {"mvno": level(7.5)}, 2, rounds=3)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        evaluate(TASK, {"mvno": level(1.1)}, 2, rounds=3)


def test_solve_takes_any_policy():
    policy = {"mvno": level(0.25), "mvno_1": "constant"}
    outcome, agents = solve(TASK, policy, seed=2), trace(TASK, policy, seed=2, rounds=1)["agents"]
    assert [own["payoff"] for own in outcome["operators"]] == pytest.approx(agents["payoff"][1:], rel=1e-5)
    assert solve(TASK, policy=policy, seed=2) == outcome
    assert solve(TASK, {"inp": "gkm_iterative"})["converged"]


@pytest.mark.parametrize("snr_db", [-150, -100, -80, -60, -40, -20, 0, 60, 150])
@pytest.mark.parametrize("market", wnv_env.tasks.registry.market_names())
def test_the_reference_has_no_regret_or_the_result_warns(market, snr_db):
    keys = {"measured": {"snr": {"values": [float(snr_db)]}}, "rounds": 2}
    for policy in ("reference", "constant") if snr_db == -80 else ("reference",):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ScoreWarning)
            scores = evaluate(f"{market}/varied", policy, 2, **keys)
        if policy == "reference":
            is_doubtful = any("hardly trades" in note for note in scores.notes)
            assert is_doubtful or scores.regret < 1e-4
        assert [str(each.message) for each in caught if each.category is ScoreWarning] == scores.notes
        assert bool(scores.notes) == is_doubtful


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_no_preset_draws_a_warning_and_no_interval_is_negative(task):
    assert "random" in list_baselines(task.partition("/")[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scores = evaluate(task, "random", 2, rounds=2)
    for figures in (scores.to_dict(), *scores.agents.values()):
        assert 0.0 <= figures["ci95"]["regret"][0] <= figures["regret"] <= figures["ci95"]["regret"][1]


@pytest.mark.filterwarnings("ignore:.*looks like a power")
@pytest.mark.parametrize(
    ("task", "snr_db"),
    [("stackelberg", -80), ("exchange/varied", -60), ("kelly/varied", -80), ("queues", -80)],
)
def test_solve_notes_a_market_that_hardly_trades(task, snr_db):
    with pytest.warns(ScoreWarning, match="hardly trades"):
        assert "hardly trades" in solve(task, measured={"snr": {"values": [float(snr_db)]}})["notes"][0]


def test_an_episode_that_is_idle_by_chance_does_not_condemn_its_market():
    with pytest.warns(ScoreWarning, match="idle by chance"):
        assert evaluate("queues", "myopic", 1, seed=2, rounds=2).turnover == 0.0
    first = solve("queues", seed=5)  # only its first round is idle
    assert first["turnover"] == 0.0
    assert "notes" not in first.to_dict()


def test_an_idle_second_half_voids_the_settled_regret():
    fading = {"rounds": 2, "measured": {"snr": {"values": [20.0, -140.0]}}, "operators": [{"users": 1}] * 2}
    with pytest.warns(ScoreWarning, match="second half"):
        evaluate("kelly/classic", "constant", 1, seed=11, **fading)
    assert not evaluate("kelly/classic", "constant", 1, seed=0, **fading).notes  # the first half is idle


def test_a_users_own_wrapper_gets_a_warning_and_a_monitor_does_not():
    class Mirror(gymnasium.Wrapper):
        def step(self, action):
            return self.env.step(-action)

    with pytest.warns(UserWarning, match="Mirror, which is not applied"):
        own_regret(ppo(Mirror(seat())))
    model = ppo(VecNormalize(DummyVecEnv([lambda: wrappers.RecordEpisodeStatistics(seat())])))
    with warnings.catch_warnings(action="error"):
        assert own_regret(model) > 0.0


def test_what_is_nearly_a_model_gets_the_way_that_works(tmp_path):
    model = ppo(seat())
    model.save(tmp_path / "model.zip")
    for policy in (model.predict, lambda observations: model.predict(observations)):
        with pytest.raises(InputError, match="Give the model itself"):
            own_regret(policy)
    with pytest.raises(InputError, match=r"PPO\.load"):
        own_regret(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="may have been trained in one seat"):
        evaluate(TASK, model.policy, 1, rounds=1)


@pytest.mark.parametrize("episodes", [1, 2, 3])
@pytest.mark.parametrize("form", [lambda rows: rows.tolist(), list, lambda rows: [rows, None]])
def test_predict_may_answer_with_a_list(form, episodes):
    def bid(observations):
        return np.tanh(observations.mean(axis=1, keepdims=True))

    model = SimpleNamespace(predict=lambda observations: form(bid(observations)))
    scores = [evaluate(TASK, {"mvno_0": policy}, episodes, rounds=1).regret for policy in (model, bid)]
    assert scores[0] == pytest.approx(scores[1], rel=1e-5)


def test_solve_warns_of_a_single_move_that_was_not_mapped_into_the_box():
    with pytest.warns(UserWarning, match="far outside the box"):
        solve(TASK, {"mvno_0": lambda observations: np.full((1, 1), 7.5)})


def test_a_scattered_leader_keeps_its_move_for_an_episode_and_varies_it_between_them():
    env = wnv_env.parallel_env("stackelberg/dynamic", rounds=3)
    policy, moves = make_policy({"inp": "scattered"}, env), []
    for seed in range(6):
        observations, _ = env.reset(seed=seed)
        moves.append([])
        while env.agents:
            actions = policy(observations)
            moves[-1].append(actions["inp_0"])
            observations, *_ = env.step(actions)
    led = np.array(moves)[:, ::2]
    assert (led == led[:, :1]).all()
    assert len(np.unique(led[:, 0], axis=0)) == 6
