"""Tune the constants of the `queues` heuristic, on episodes that the benchmark does not use.

It minimises the product of the regrets on both presets with SciPy's COBYQA, from the present constants.
"""

import numpy as np
from scipy.optimize import minimize

import wnv_env
from wnv_baselines.markets.queues.heuristic import Knobs, paced_bids
from wnv_baselines.registry import baselines_of

EPISODES, SEED, TRIALS = 300, 123, 400


def regret_of(task):
    """Return a function from the constants to the regret on a task."""
    batch = wnv_env.batch_env(task, EPISODES)
    role, baselines = batch.market.roles["mvno"], baselines_of(batch.market)
    batch.reset(SEED)
    opening = batch.state
    turnover = baselines.planned_bids(opening).sum()

    def regret(knobs):
        market, state, rounds = batch.market, opening, []
        for _ in range(batch.rounds):
            seen = market.observe(state, "mvno").reshape(-1, len(role.features)).astype(float)
            actions = role.to_actions(paced_bids(seen, role, knobs)).reshape(EPISODES, -1, 1)
            rounds.append(market.clear(market.act(state, "mvno", actions)))
            state = market.next_round(rounds[-1], batch.rng)
        earned = sum(cleared["mvno.reward"].sum() for cleared in rounds)
        return float((baselines.best_in_hindsight(rounds, "mvno").sum() - earned) / turnover)

    return regret


def main():
    regrets = {task: regret_of(task) for task in ("queues/varied", "queues/budget")}

    def loss(logs):
        return sum(np.log(regret(Knobs(*np.exp(logs)))) for regret in regrets.values())

    options = {"maxfev": TRIALS, "initial_tr_radius": 0.2}
    best = Knobs(
        *np.exp(minimize(loss, np.log(Knobs()), method="COBYQA", options=options).x).round(2).tolist()
    )
    print(best)
    for task, regret in regrets.items():
        print(f"{task}: {regret(Knobs()):.2%} now, {regret(best):.2%} tuned")


if __name__ == "__main__":
    main()
