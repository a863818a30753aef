"""A market's short cuts and figures agree with the long way round."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wnv_env
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import take
from wnv_env.numerics.rationing import ration, ration_alone, ration_scratch
from wnv_env.tasks import load_market

ROWS = 24
TASKS = wnv_env.list_tasks()


def any_actions(role, rng):
    """Return actions from all over the box, a third of their entries on its faces."""
    return rng.uniform(-1.5, 1.5, (ROWS, len(role.agents), len(role.moves))).clip(-1, 1)


def third_round(market, rng):
    players = {name: lambda _, role=role: any_actions(role, rng) for name, role in market.roles.items()}
    played = Round.play(market, market.start(ROWS, rng), players)
    for _ in range(2):
        played = Round.play(market, market.next_round(played.cleared, rng), players)
    return played


def tasks_with(hook):
    own = [task for task in TASKS if hook in vars(wnv_env.tasks.registry.market_type(task.split("/")[0]))]
    return pytest.mark.parametrize("task", own)


@tasks_with("payoffs_alone")
def test_payoffs_alone_equal_clearing_again_for_each_agent(task):
    market, rng = load_market(task), np.random.default_rng(0)
    played = third_round(market, rng)
    for name in market.stages[-1]:
        role = market.roles[name]
        for actions in (any_actions(role, rng), played.actions[name]):
            again = [
                played.payoff_if(name, agent, actions[:, agent], {}) for agent in range(len(role.agents))
            ]
            assert_allclose(played.payoffs_alone(name, actions, {}), np.stack(again, axis=1), 1e-8, 1e-8)


@pytest.mark.parametrize("buyers", [1, 2, 7, 40])
def test_a_buyer_alone_can_get_what_rationing_gives_an_endless_request(buyers):
    rng = np.random.default_rng(buyers)
    for supply in rng.choice([0.0, 1.0, buyers, 2.0 * buyers, 9.0 * buyers], 60):
        requests = rng.uniform(0, 5, (1, buyers)).round(rng.choice([0, 9]))  # whole numbers make ties
        guarantees = rng.dirichlet(np.ones(buyers), 1) * supply * rng.choice([0.0, 0.5, 1.0])
        endless = np.where(np.eye(buyers), 1e3, requests)
        for row in range(buyers):
            ration(endless, guarantees.repeat(buyers, axis=0), row, supply)
        ration_alone(requests, guarantees, 0, supply, ration_scratch(buyers))
        assert_allclose(requests[0], endless.diagonal(), atol=1e-9)


def reported(record, name, figures):
    """Return the value that a report holds for a figure, whose name may point into a list."""
    stem = name.partition(".")[0]
    if name in record or stem == name:
        return record[name]
    siblings = [other for other in figures if other.startswith(f"{stem}.")]
    return record[stem][siblings.index(name)]


@tasks_with("figures")
def test_the_figures_of_every_row_are_those_of_its_report(task):
    market = load_market(task)
    cleared = third_round(market, np.random.default_rng(1)).cleared
    figures, users = market.figures(cleared), market.user_figures(cleared)
    assert figures.agents.keys() == market.roles.keys()
    for role, own in figures.agents.items():
        assert {values.shape for values in own.values()} == {(ROWS, len(market.roles[role].agents))}
    assert_allclose(figures.agents["mvno"]["payment"].sum(axis=1), market.measures(cleared).revenue)
    for row in (0, 5, ROWS - 1):
        report, mvno = market.report(take(cleared, [row])), figures.agents["mvno"]
        for name, values in figures.market.items():
            assert values[row] == pytest.approx(reported(report, name, figures.market)), name
        for index, operator in enumerate(report["operators"]):
            for name, values in mvno.items():
                assert values[row, index] == pytest.approx(reported(operator, name, mvno)), name
            party = market.parties.index(f"mvno_{index}")
            slots = (market.owners(cleared)[row] == party) & (cleared["users"][row] > 0)
            for name in operator["users"][0].keys() - {"user"} if users and operator.get("users") else ():
                listed = sorted(user[name] for user in operator["users"])
                assert sorted(users[name][row, slots]) == pytest.approx(listed), name
