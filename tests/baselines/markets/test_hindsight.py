"""Regret in hindsight in `queues`, against a general optimiser and against real play."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar

import wnv_env
from slices import at_random, columns_of, play, random_scenario
from wnv_baselines import ScoreWarning, compare, evaluate, make_policy, solve, trace
from wnv_baselines.markets.queues.baselines import QueuesBaselines
from wnv_baselines.registry import baselines_of


def random_episodes(seed, **options):
    rng = np.random.default_rng(seed)
    scenario, anywhere = random_scenario(rng, **options), at_random(rng)
    batch, rounds = play(scenario, lambda batch: 0.6 * anywhere(batch) - 0.5, rows=2, seed=seed)
    own = columns_of(batch, rounds)
    rivals = own["bid"].sum(axis=1, keepdims=True) - own["bid"] + scenario.standing_bid
    return batch, rounds, own, rivals


def optimise(arrivals, capacities, rivals, value, deadline, budget):
    """Return SLSQP's best payoff, over how much of each round's arrivals is sent in each later round."""
    count = len(arrivals)
    born, sent = np.array([(a, b) for a in range(count) for b in range(a, min(a + deadline, count))]).T
    of_batch, in_round = np.arange(count)[:, None] == born, np.arange(count)[:, None] == sent

    def cost(flows):
        shares = np.minimum(in_round @ flows / capacities, 1 - 1e-9)
        return (rivals * shares / (1 - shares)).sum(), (rivals / capacities / (1 - shares) ** 2) @ in_round

    limits = np.vstack([of_batch, in_round]), np.concatenate([arrivals, 0.9999 * capacities])
    constraints = [
        {"type": "ineq", "fun": lambda x: limits[1] - limits[0] @ x, "jac": lambda x: -1.0 * limits[0]}
    ]
    if np.isfinite(budget):
        constraints.append(
            {"type": "ineq", "fun": lambda x: budget - cost(x)[0], "jac": lambda x: -cost(x)[1]}
        )
    flows, paying = np.zeros(len(born)), np.maximum(capacities - np.sqrt(rivals * capacities / value), 0)
    for _ in range(3):  # a restart forgets a poor Hessian
        flows = minimize(
            lambda x: (cost(x)[0] - value * x.sum(), cost(x)[1] - value),
            flows,
            jac=True,
            method="SLSQP",
            bounds=[(0, most) for most in paying[sent]],
            constraints=constraints,
            options={"ftol": 1e-13, "maxiter": 500},
        ).x
    return value * flows.sum() - cost(flows)[0]


@pytest.mark.parametrize("budgets", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(8))
def test_the_best_response_agrees_with_a_general_optimiser(seed, budgets):
    batch, rounds, own, rivals = random_episodes(seed, mvnos=(2, 3), budgets=budgets, rounds=(5, 10))
    best = baselines_of(batch.market).best_in_hindsight(rounds, "mvno")
    for at in np.ndindex(best.shape):
        traffic = own["arrived_bits"][at] / 1e6, own["capacity_bits"][at] / 1e6, rivals[at]
        terms = own["value_per_mbit"][at][0], own["deadline_rounds"][at][0], rounds[0]["budgets"][at]
        assert best[at] == pytest.approx(optimise(*traffic, *terms), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_bids_earn_that_payoff_when_really_played(seed):
    batch, rounds, own, rivals = random_episodes(seed)
    bids, best = baselines_of(batch.market).respond(rounds[0], rivals)
    mvno, role = seed % bids.shape[1], batch.market.roles["mvno"]
    moves = own["bid"].copy()
    moves[:, mvno] = bids[:, mvno]
    again = play(
        batch.market.scenario, lambda b: role.to_actions(moves[:, :, b.round, None]), rows=2, seed=seed
    )
    assert_allclose(columns_of(*again)["payoff"][:, mvno].sum(axis=1), best[:, mvno], 1e-9, 1e-9)
    assert (best >= own["payoff"].sum(axis=2) - 1e-9).all()


@pytest.mark.parametrize("seed", range(5))
def test_without_waiting_or_budgets_it_is_the_sum_of_the_rounds_own(seed):
    batch, rounds, own, rivals = random_episodes(
        seed, mvnos=(3,), budgets=0.0, rounds=(6,), deadline_rounds=1
    )
    best = np.empty(rivals.shape)
    for at in np.ndindex(best.shape):

        def loss(bid, at=at):
            bits = min(own["arrived_bits"][at], own["capacity_bits"][at] * bid / (bid + rivals[at]))
            return bid - own["value_per_mbit"][at] * bits / 1e6

        best[at] = max(-minimize_scalar(loss, bounds=(0, 100), options={"xatol": 1e-12}).fun, 0.0)
    assert_allclose(
        baselines_of(batch.market).best_in_hindsight(rounds, "mvno"), best.sum(axis=2), 1e-6, 1e-6
    )


@pytest.mark.parametrize("budget", [None, 0.6])
def test_the_regret_of_evaluate_follows_from_the_columns_of_a_trace(budget):
    operators = [
        {"users": 2, "deadline_rounds": rounds, "budget": budget, "duty": 0.7} for rounds in (1, 3, 9)
    ]
    keys = {"episodes": 2, "seed": 4, "rounds": 7, "operators": operators}
    played, reference = (trace("queues", name, **keys)["agents"] for name in ("myopic", "reference"))
    own = {name: values.reshape(2, 7, 3).swapaxes(1, 2) for name, values in played.items()}
    rivals, best = own["bid"].sum(axis=1, keepdims=True) - own["bid"] + 0.2, np.empty((2, 3))
    for at in np.ndindex(best.shape):
        traffic = own["arrived_bits"][at] / 1e6, own["capacity_bits"][at] / 1e6, rivals[at]
        best[at] = optimise(*traffic, 2.0, own["deadline_rounds"][at][0], budget or np.inf)
    regrets = (best - own["payoff"].sum(axis=2)).sum(axis=0) / reference["bid"].sum()
    scores = evaluate("queues", "myopic", **keys)
    assert regrets.min() > 1e-3
    assert_allclose([agent["regret"] for agent in scores.agents.values()], regrets, atol=1e-7)
    assert_allclose([scores.regret, scores.settled_regret, scores.nash_conv], regrets.sum(), atol=1e-7)


@pytest.mark.parametrize("task", ["queues/varied", "queues/budget"])
def test_the_reference_has_no_regret_and_the_heuristic_less_than_half_of_myopics(task):
    scores = compare(task, {name: name for name in ("reference", "heuristic", "myopic")}, 30)
    assert scores["reference"].regret < 1e-5 and not scores["reference"].notes
    assert 0.05 < scores["heuristic"].regret < 0.5 * scores["myopic"].regret


@pytest.mark.filterwarnings("ignore:The market hardly trades")
@pytest.mark.parametrize("seed", range(30))
def test_the_reference_has_no_regret_in_a_random_scenario(seed):
    assert evaluate(random_scenario(np.random.default_rng(seed)), "reference", 3, seed).regret < 1e-4


def test_the_reference_wastes_nothing_of_a_small_budget():
    operators = [{"users": 2, "value_per_mbit": 20.0, "budget": 0.002}]
    assert evaluate("queues", "reference", 5, operators=operators).regret < 1e-4


@pytest.mark.parametrize(
    "ask",
    [
        lambda: evaluate("queues", "myopic", 5).notes,
        lambda: solve("queues")["notes"],
        lambda: trace("queues") and None,
    ],
    ids=["evaluate", "solve", "trace"],
)
def test_an_iteration_that_is_cut_short_says_so(ask, monkeypatch):
    monkeypatch.setattr(QueuesBaselines, "max_sweeps", 2)
    with pytest.warns(ScoreWarning, match="did not converge to a regret below 0.0001") as caught:
        notes = ask()
    assert notes is None or str(caught[0].message) in notes


def test_budgets_are_about_half_of_what_the_reference_spends_without_them():
    free, bound = wnv_env.batch_env("queues/varied", 200), wnv_env.batch_env("queues/budget", 200)
    free.reset(0)
    bound.reset(0)
    spent = baselines_of(free.market).planned_bids(free.state).sum(axis=2)
    assert_allclose(bound.state["budgets"].mean(axis=0) / spent.mean(axis=0), 0.5, atol=0.1)


def test_myopic_earns_the_most_in_a_round_whose_rivals_repeat_their_bids():
    batch, rounds = play("queues/budget", lambda b: make_policy("myopic", b)()["mvno"], 16, rounds=8)
    market = batch.market
    state = rounds[5] | {"rival_bids": rounds[4]["rival_bids"]}
    earned = market.payoffs_alone(state, "mvno", state["mvno.moves"])
    assert earned.max() > 0.5
    for bid in [0.0, *np.geomspace(1e-3, 5.0, 60)]:
        assert (market.payoffs_alone(state, "mvno", np.full((16, 4, 1), bid)) <= earned + 1e-5).all()


def test_a_figure_of_service_from_one_busy_episode_has_no_interval():
    agents = trace("queues", "myopic", 2, rounds=4)["agents"]
    scores, seen = evaluate("queues", "myopic", 2, rounds=4), set()
    for name, figures in scores.agents.items():
        busy = len(set(agents["episode"][(agents["agent"] == name) & (agents["delivered_bits"] > 0.0)]))
        assert (figures["ci95"]["mean_delay_rounds"] is None) == (busy < 2)
        seen.add(busy)
    assert {1, 2} <= seen
