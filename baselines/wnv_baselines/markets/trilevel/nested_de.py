"""The paper's nested differential evolution with local descent, over the action box.

SciPy runs the InP's level. The MVNOs' level runs thousands of times for each solution, so it is compiled.
"""

import numpy as np

from wnv_baselines.markets.trilevel.game import Game, outcome, post
from wnv_baselines.markets.trilevel.simplex import POINT, SHAPE, TRIAL, begin_climb, next_climb
from wnv_env.game.features import columns
from wnv_env.game.roles import to_move
from wnv_env.markets.trilevel.rules import MOVE, Prices, prices_of, wholesaler_payoff
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

_MUTATION, _CROSSOVER = 0.5, 0.1  # Table I
_DESCENT_STEPS = 100
_BOX = [(-1.0, 1.0)] * len(MOVE)
_DRAW = columns("base", "plus", "minus", "crosses_x", "crosses_y", after=())


def evolution_draws(population: int, generations: int) -> Array:
    """Return the random numbers of the MVNOs' evolution. They are fixed, so its answers are repeatable.

    Entry `[0, member]` begins with a starting point. Later entries have the columns of `_DRAW`.
    """
    rng = np.random.default_rng(0)
    draws = np.empty((generations + 1, population, len(_DRAW)))
    others = np.array([rng.choice(population - 1, 3, replace=False) for _ in range(draws[:, :, 0].size)])
    draws[:, :, : _DRAW.crosses_x] = (
        others.reshape(-1, population, 3) + np.arange(population)[:, None] + 1
    ) % population
    forced = rng.integers(2, size=(*draws.shape[:2], 1)) == np.arange(2)
    draws[:, :, _DRAW.crosses_x :] = forced | (rng.random(forced.shape) < _CROSSOVER)
    draws[0, :, : POINT.value] = rng.uniform(-1.0, 1.0, (population, 2))
    return draws


@inline
def _prices(scales: Array, share_w: float, x: float, y: float) -> Prices:
    return to_move(x, scales, MOVE.subchannel_price), to_move(y, scales, MOVE.watt_price) * share_w


@inline
def _mutant(members: Array, draws: Array, generation: int, index: int, axis: int) -> float:
    """Return one entry of a member's mutant (10)."""
    base = members[int(draws[generation, index, _DRAW.base]), axis]
    plus = members[int(draws[generation, index, _DRAW.plus]), axis]
    minus = members[int(draws[generation, index, _DRAW.minus]), axis]
    return float(min(max(base + _MUTATION * (plus - minus), -1.0), 1.0))


@bare_kernel
def _payoff(game: Game, row: int, mvno: int, wholesale: Prices, x: float, y: float) -> float:
    return outcome(
        game.cell, row, mvno, wholesale, _prices(game.resale_scales, game.cell.share_w, x, y)
    ).payoff


@kernel
def _evolve_resale(game: Game, row: int, mvno: int, wholesale: Prices, draws: Array) -> Prices:
    """Run Algorithm 1, but descend only from the best member."""
    members = np.empty((draws.shape[1], len(POINT)))
    for generation in range(len(draws)):
        for index in range(len(members)):
            if generation == 0:
                x, y = draws[0, index, POINT.x], draws[0, index, POINT.y]
            else:
                x, y = members[index, POINT.x], members[index, POINT.y]
                if draws[generation, index, _DRAW.crosses_x]:
                    x = _mutant(members, draws, generation, index, POINT.x)
                if draws[generation, index, _DRAW.crosses_y]:
                    y = _mutant(members, draws, generation, index, POINT.y)
            payoff = _payoff(game, row, mvno, wholesale, x, y)
            if generation == 0 or payoff > members[index, POINT.value]:
                members[index, POINT.x], members[index, POINT.y], members[index, POINT.value] = x, y, payoff
    simplex, best = np.empty(SHAPE), members[:, POINT.value].argmax()
    begin_climb(simplex, members[best, POINT.x], members[best, POINT.y], 0.02, 0.02)
    for _ in range(_DESCENT_STEPS):
        next_climb(
            simplex, _payoff(game, row, mvno, wholesale, simplex[TRIAL, POINT.x], simplex[TRIAL, POINT.y])
        )
    return _prices(game.resale_scales, game.cell.share_w, simplex[0, POINT.x], simplex[0, POINT.y])


@kernel
def evolved_resales(start: int, stop: int, game: Game, draws: Array, inp_moves: Array, moves: Array) -> None:
    """Fill in every MVNO's evolved move."""
    share_w = game.cell.share_w
    for row in range(start, stop):
        for mvno in range(moves.shape[1]):
            resale = _evolve_resale(game, row, mvno, prices_of(inp_moves, row, 0, share_w), draws)
            post(moves, row, mvno, resale, share_w)


@kernel
def _loss(action: Array, game: Game, row: int, draws: Array) -> float:
    cell, x, y = game.cell, float(np.float32(action[POINT.x])), float(np.float32(action[POINT.y]))
    wholesale = _prices(game.wholesale_scales, cell.share_w, x, y)
    subchannels = power = revenue = utility = 0.0
    for mvno in range(cell.service.shape[1]):
        own = outcome(cell, row, mvno, wholesale, _evolve_resale(game, row, mvno, wholesale, draws))
        subchannels, power = subchannels + own.subchannels, power + own.power
        revenue, utility = revenue + own.payment, utility + own.utility
    load = max(subchannels, power) / cell.capacity
    return -wholesaler_payoff(cell.inp_weight, revenue, utility, load, cell.fines[row])


def evolve(game: Game, row: int, draws: Array, members: Array | None, seed: int) -> Array:
    """Return the InP's last generation of actions, the best first. Earlier `members` evolve for one more."""
    from scipy.optimize import differential_evolution  # slow to import

    rng = np.random.default_rng(seed)
    evolved = differential_evolution(
        _loss,
        _BOX,
        (game, row, draws),
        strategy="rand1bin",
        maxiter=len(draws) - 1 if members is None else 1,
        tol=0.0,
        mutation=_MUTATION,
        recombination=_CROSSOVER,
        rng=rng,
        polish=False,
        init=rng.uniform(-1.0, 1.0, (draws.shape[1], len(MOVE))) if members is None else members,
    )
    return np.vstack([evolved.x, evolved.population[1:]])


def descend(game: Game, row: int, draws: Array, action: Array, briefly: bool = False) -> tuple[Array, float]:
    """Return where a local descent from one of the InP's actions ends, and its payoff there."""
    from scipy.optimize import minimize

    triangle = action + np.array([[0.0, 0.0], [0.02, 0.0], [0.0, 0.02]])
    options = {"maxfev": _DESCENT_STEPS // (4 if briefly else 1), "xatol": 1e-7, "initial_simplex": triangle}
    found = minimize(_loss, action, (game, row, draws), "Nelder-Mead", bounds=_BOX, options=options)
    return found.x, -found.fun
