"""The paper's nested differential evolution with local descent, over the action box.

SciPy runs the InP's level. The MVNOs' level runs thousands of times for each solution, so it is compiled.
"""

from typing import Any

import numpy as np

from wnv_baselines.markets.trilevel.cell import Cell, outcome
from wnv_baselines.markets.trilevel.simplex import SHAPE, TRIAL, begin_climb, next_climb
from wnv_env.arrays import Array
from wnv_env.markets.trilevel.rules import wholesaler_payoff
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.roles import to_move

_MUTATION, _CROSSOVER = 0.5, 0.1  # Table I
_DESCENT_STEPS = 100


def evolution_draws(population: int, generations: int) -> Array:
    """Return the random numbers of the MVNOs' evolution. They are fixed, so its answers are repeatable.

    Entry `[0, member]` begins with a starting point. Later entries hold three other members, then for each
    axis whether it crosses over.
    """
    rng = np.random.default_rng(0)
    draws = np.empty((generations + 1, population, 5))
    others = np.array([rng.choice(population - 1, 3, replace=False) for _ in range(draws[:, :, 0].size)])
    draws[:, :, :3] = (others.reshape(-1, population, 3) + np.arange(population)[:, None] + 1) % population
    forced = rng.integers(2, size=(*draws.shape[:2], 1)) == np.arange(2)
    draws[:, :, 3:] = forced | (rng.random(forced.shape) < _CROSSOVER)
    draws[0, :, :2] = rng.uniform(-1.0, 1.0, (population, 2))
    return draws


@inline
def _prices(cell: Cell, x: float, y: float) -> tuple[float, float]:
    return to_move(x, cell.resale_scales, 0), to_move(y, cell.resale_scales, 1) * cell.share_w


@kernel
def _evolve_resale(
    cell: Cell, row: int, mvno: int, wholesale: tuple[float, float], draws: Array
) -> tuple[float, float]:
    """Run Algorithm 1, and descend from the best member."""
    members = np.empty((draws.shape[1], 3))
    for index in range(len(members)):
        x, y = draws[0, index, 0], draws[0, index, 1]
        members[index] = x, y, outcome(cell, row, mvno, wholesale, _prices(cell, x, y))[0]
    for generation in range(1, len(draws)):
        for index in range(len(members)):
            base, plus, minus = (
                int(draws[generation, index, 0]),
                int(draws[generation, index, 1]),
                int(draws[generation, index, 2]),
            )
            x, y = members[index, 0], members[index, 1]
            if draws[generation, index, 3]:
                x = min(
                    max(members[base, 0] + _MUTATION * (members[plus, 0] - members[minus, 0]), -1.0), 1.0
                )  # (10)
            if draws[generation, index, 4]:
                y = min(max(members[base, 1] + _MUTATION * (members[plus, 1] - members[minus, 1]), -1.0), 1.0)
            payoff = outcome(cell, row, mvno, wholesale, _prices(cell, x, y))[0]
            if payoff > members[index, 2]:
                members[index] = x, y, payoff
    simplex, best = np.empty(SHAPE), members[:, 2].argmax()
    begin_climb(simplex, members[best, 0], members[best, 1], 0.02, 0.02)
    for _ in range(_DESCENT_STEPS):
        next_climb(
            simplex,
            outcome(cell, row, mvno, wholesale, _prices(cell, simplex[TRIAL, 0], simplex[TRIAL, 1]))[0],
        )
    return _prices(cell, simplex[0, 0], simplex[0, 1])


@kernel
def evolved_resales(start: int, stop: int, cell: Cell, draws: Array, wholesale: Array, resale: Array) -> None:
    """Fill in every MVNO's evolved prices, per subchannel and per watt."""
    for row in range(start, stop):
        for mvno in range(resale.shape[1]):
            prices = _evolve_resale(
                cell, row, mvno, (wholesale[row, 0, 0], wholesale[row, 0, 1] * cell.share_w), draws
            )
            resale[row, mvno, 0], resale[row, mvno, 1] = prices[0], prices[1] / cell.share_w


@kernel
def _loss(action: Array, cell: Cell, row: int, draws: Array) -> float:
    x, y = float(np.float32(action[0])), float(np.float32(action[1]))
    wholesale = to_move(x, cell.wholesale_scales, 0), to_move(y, cell.wholesale_scales, 1) * cell.share_w
    totals = np.zeros(5)
    for mvno in range(cell.service.shape[1]):
        resale = _evolve_resale(cell, row, mvno, wholesale, draws)
        for column, value in enumerate(outcome(cell, row, mvno, wholesale, resale)):
            totals[column] += value
    load = max(totals[1], totals[2]) / cell.capacity
    return -wholesaler_payoff(cell.inp_weight, totals[3], totals[4], load, cell.fines[row])


def evolve_wholesale(
    cell: Cell, row: int, draws: Array, members: Array | None, seed: int
) -> tuple[Array, Array]:
    """Return the InP's action and its population. An earlier population evolves for one more generation."""
    from scipy.optimize import differential_evolution, minimize  # slow to import

    generations, steps = (len(draws) - 1, _DESCENT_STEPS) if members is None else (1, _DESCENT_STEPS // 4)
    rng = np.random.default_rng(seed)
    problem: dict[str, Any] = {"bounds": [(-1.0, 1.0)] * 2, "args": (cell, row, draws)}
    evolved = differential_evolution(
        _loss,
        **problem,
        strategy="rand1bin",
        maxiter=generations,
        tol=0.0,
        mutation=_MUTATION,
        recombination=_CROSSOVER,
        rng=rng,
        polish=False,
        init=rng.uniform(-1.0, 1.0, (draws.shape[1], 2)) if members is None else members,
    )
    triangle = evolved.x + np.array([[0.0, 0.0], [0.02, 0.0], [0.0, 0.02]])
    options = {"maxfev": steps, "xatol": 1e-7, "initial_simplex": triangle}
    action = minimize(_loss, evolved.x, **problem, method="Nelder-Mead", options=options).x
    return action.astype(np.float32), np.vstack([action, evolved.population[1:]])
