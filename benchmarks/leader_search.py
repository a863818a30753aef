"""How much of a leader's regret does the built-in search find, beside a far longer one of another kind?

Give pairs of a task and the policy of all agents, which is a baseline or a run folder:

    python benchmarks/leader_search.py trilevel/varied runs/trilevel stackelberg/dynamic heuristic
"""

import sys

import numpy as np

from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.evaluation import Episodes
from wnv_baselines.scoring.regret import Regrets
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import Array
from wnv_env.tasks import load_market

EPISODES, ROUNDS, SEED = 12, 3, 77
WIDTH, SCATTERED, STARTS, STEPS = 256, 4096, 32, 64  # 20,480 points in all


def long_search(played: Round, role: str, agent: int, players: dict) -> Array:
    """Scatter points, then climb from the best few and from the move played, with steps of all sizes."""
    rng, copies = np.random.default_rng(1), played.repeated(WIDTH)
    own = played.actions[role][:, agent]
    rows, entries = own.shape

    def payoffs(points: Array) -> Array:
        parts = points.astype(np.float32).reshape(-1, WIDTH * rows, entries)
        return np.concatenate([copies.payoff_if(role, agent, part, players) for part in parts])

    points = np.clip(rng.uniform(-1.1, 1.1, (SCATTERED, rows, entries)), -1.0, 1.0)
    points[:4] = own
    values = payoffs(points).reshape(SCATTERED, rows)
    values[:4] += 1e30  # keeps the move played among the starts
    kept = np.argsort(-values, axis=0)[:STARTS], np.arange(rows)
    points, values = points[kept], np.full((STARTS, rows), -np.inf)
    for step in range(STEPS):
        shape = WIDTH // STARTS, STARTS, rows
        sizes = 10.0 ** rng.uniform(-1.5 - 3 * step / STEPS, -0.5 - step / STEPS, (*shape, 1))
        moves = rng.standard_normal((*shape, entries)) * (rng.random((*shape, entries)) < 0.7)
        trials = np.clip(points + sizes * moves, -1.0, 1.0)
        results = payoffs(trials).reshape(shape)
        top = results.argmax(axis=0), *np.indices(shape[1:])
        points = np.where((results[top] > values)[..., None], trials[top], points)
        values = np.maximum(values, results[top])
        if step in (STEPS // 2, 3 * STEPS // 4):  # the better quarter of the climbers goes on
            kept = np.argsort(-values, axis=0)[: STARTS // 4].repeat(4, axis=0), np.arange(rows)
            points, values = points[kept], values[kept]
    return values.max(axis=0)


def compare(task: str, policy: str) -> list[float]:
    """Return the leaders' gains in the last round, over turnover: ours, the long one's, and the best."""
    market = load_market(task)
    baselines, (role,) = baselines_of(market), market.stages[0]
    play, agents = Episodes(baselines, policy, EPISODES, SEED), range(len(market.roles[role].agents))
    regrets = Regrets(baselines, play.players, {role: agents})
    for index in range(ROUNDS):
        played = play.play_round()
        reference = Round.play(market, played.states[0], regrets.reference).cleared
        ours = regrets(played, index, reference.copy)[role].unilateral
    best = np.stack([long_search(played, role, agent, play.players) for agent in agents], axis=1)
    longer = np.maximum(best - played.cleared[market.roles[role].reward_key], 0.0)
    turnover = market.measures(reference).turnover.sum()
    return [gains.sum() / turnover for gains in (ours, longer, np.maximum(ours, longer))]


if __name__ == "__main__":
    print("| task | policy | built-in search | long search | part of the better one |")
    print("|---|---|---:|---:|---:|")
    for task, policy in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        ours, longer, best = compare(task, policy)
        found = f"{ours / best:.1%}" if best > 1e-7 else "nothing to find"
        print(f"| `{task}` | {policy} | {ours:.4%} | {longer:.4%} | {found} |", flush=True)
