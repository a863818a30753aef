"""Random scenarios of `queues`, and whole episodes of them."""

import numpy as np

import wnv_env
from wnv_env.tasks import validate_scenario


def random_scenario(rng, *, mvnos=(1, 2, 3, 4, 8), budgets=0.4, rounds=(3, 16, 40), **terms):
    """Return a scenario from idle to overloaded. `budgets` is each MVNO's chance of having one."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    count = int(rng.choice(mvnos))
    operators = [
        {
            "users": [1, int(rng.integers(1, 5))],
            "value_per_mbit": spread(0.3, 20.0),
            "deadline_rounds": [1, int(spread(1, 30))],
            "mean_rate_bps": spread(5e6, 5e8) / count,
            "duty": rng.uniform(0.1, 0.8),
            "burst_rounds": rng.uniform(4.0, 10.0),
            "packet_bits": spread(100, 5e4),
        }
        | ({"budget": spread(0.1, 5.0)} if rng.random() < budgets else {})
        | terms
        for _ in range(count)
    ]
    keys = {
        "market": "queues",
        "rounds": int(rng.choice(rounds)),
        "standing_bid": spread(0.005, 1.0),
        "tx_power_dbm": rng.uniform(15.0, 43.0),
        "dynamics": {} if rng.random() < 0.7 else None,
        "operators": operators,
    }
    return validate_scenario(keys, "test")


def play(task, choose, rows=4, seed=0, **overrides):
    """Return the batch and its cleared rounds, after episodes in which `choose(batch)` gives the actions."""
    batch, rounds = wnv_env.batch_env(task, rows, **overrides), []
    batch.reset(seed)
    while not batch.truncated:
        batch.step({"mvno": choose(batch)})
        rounds.append(batch.cleared)
    return batch, rounds


def at_random(rng):
    """Return a `choose` whose actions come from all over the box, and from its faces."""
    return lambda batch: rng.uniform(-1.3, 1.1, (batch.num_envs, len(batch.agents["mvno"]), 1)).clip(-1, 1)


def columns_of(batch, rounds):
    """Return each of the MVNOs' figures, in the shape `(rows, mvnos, rounds)`."""
    figures = [batch.market.figures(cleared).agents["mvno"] for cleared in rounds]
    return {name: np.stack([own[name] for own in figures], axis=2) for name in figures[0]}
