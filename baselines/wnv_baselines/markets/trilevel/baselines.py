"""The baselines of `trilevel`."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.heuristic import heuristic
from wnv_baselines.markets.trilevel.game import Game
from wnv_baselines.markets.trilevel.heuristic import post_resale, post_wholesale
from wnv_baselines.markets.trilevel.nested_de import descend, evolution_draws, evolve, evolved_resales
from wnv_baselines.markets.trilevel.reselling import best_resales
from wnv_baselines.markets.trilevel.wholesaling import best_wholesale
from wnv_env import State
from wnv_env.markets.trilevel.market import TrilevelMarket
from wnv_env.markets.trilevel.rules import ORDER, SERVICE
from wnv_env.numerics.arrays import Array, take

_LEAST_UTILITY = 0.02  # of the users' top; the regret that rounding causes grows with its inverse square


def _distinct(state: State) -> tuple[Array, Array]:
    """Return the first row of each distinct cell, and for every row the index of its own among them."""
    rows = len(state["round"])
    cells = np.hstack([state["links"].reshape(rows, -1), state["service"].reshape(rows, -1)])
    return np.unique(cells.view(f"V{cells[0].nbytes}").ravel(), return_index=True, return_inverse=True)[1:]


class TrilevelBaselines(Baselines):
    """Backward induction, the paper's nested evolution, and reselling at cost."""

    market: TrilevelMarket
    reference = "stackelberg"

    def _game(self, state: State) -> Game:
        market = self.market
        scales = market.roles["inp"].scales, market.roles["mvno"].scales
        return Game(market.cell(state), *scales, market.min_price, market.max_price)

    @remembered("links", "service")
    def optimal_wholesale(self, state: State) -> Array:
        """Post the InP's best prices. In a moving market, the last round's are one start of the search."""
        rows, copies = _distinct(state)
        earlier, distinct = self.recall("wholesale", state), take(state, rows)
        points = np.full((len(rows), 2), np.nan) if earlier is None else earlier[rows]
        prices, in_haste = np.empty((len(rows), 1, 2)), earlier is not None
        self.market.run(distinct, best_wholesale, self._game(distinct), in_haste, points, prices)
        self.keep("wholesale", state, points[copies])
        return prices[copies]

    @remembered("links", "service", "inp.moves")
    def optimal_resale(self, state: State) -> Array:
        """Post each MVNO's best prices."""
        resale = np.empty((*state["service"].shape[:2], 2))
        self.market.run(state, best_resales, self._game(state), state["inp.moves"], resale)
        return resale

    @cached_property
    def _draws(self) -> Array:
        return evolution_draws(self.market.scenario.de_population, self.market.scenario.de_generations)

    @remembered("links", "service")
    def evolved_wholesale(self, state: State) -> Array:
        """Post the prices that nested evolution finds. In a moving market, its population lives on."""
        (rows, copies), earlier = _distinct(state), self.recall("population", state)
        game, now, populations = self._game(state), int(state["round"][0]), []
        for row in rows:
            members = evolve(game, row, self._draws, None if earlier is None else earlier[row], now)
            members[0], _ = descend(game, row, self._draws, members[0], briefly=earlier is not None)
            populations.append(members)
        everyones = np.array(populations)[copies]
        self.keep("population", state, everyones)
        return self.market.roles["inp"].to_moves(everyones[:, :1].astype(np.float32))

    def evolved_members(self, state: State) -> tuple[Array, Array, Array]:
        """Descend from every member of the InP's last generation, as Algorithm 1 does, in the first row.

        Returns each member's prices before its descent and after it, and the InP's payoff after it.
        """
        game, to_moves = self._game(state), self.market.roles["inp"].to_moves
        members = evolve(game, 0, self._draws, None, int(state["round"][0]))
        ends, payoffs = zip(*(descend(game, 0, self._draws, member) for member in members), strict=True)
        return to_moves(members), to_moves(np.array(ends, np.float32)), np.array(payoffs)

    @remembered("links", "service", "inp.moves")
    def evolved_resale(self, state: State) -> Array:
        """Post the prices that Algorithm 1 finds."""
        resale = np.empty((*state["service"].shape[:2], 2))
        self.market.run(state, evolved_resales, self._game(state), self._draws, state["inp.moves"], resale)
        return resale

    def resale_at_cost(self, state: State) -> Array:
        """Pass the wholesale prices on."""
        return state["inp.moves"].repeat(len(self.market.parties), axis=1)

    def best_responses(self, state: State, role: str) -> Array:
        return self.optimal_resale(state)

    def caveat(self, state: State) -> str | None:
        """Warn where the cell can give its users next to nothing."""
        state = state | {"inp.moves": self.optimal_wholesale(state)}
        orders = self.market.clear(state | {"mvno.moves": self.optimal_resale(state)})["orders"]
        tops = self.market.network.by_party(state["users"]) * state["service"][:, :, SERVICE.max_utility]
        if (orders[:, :, ORDER.utility].sum(axis=1) >= _LEAST_UTILITY * tops.sum(axis=1)).all():
            return None
        return (
            f"The market hardly trades: even under the reference, users get under {_LEAST_UTILITY:.0%} of "
            "their top utility in some episodes. Rounding a price can then overload the cell, so the figures "
            "mean nothing. Check the scenario's gains, power and subchannels."
        )

    table: ClassVar = {
        "stackelberg": Baseline({"inp": optimal_wholesale, "mvno": optimal_resale}),
        "nested_de": Baseline({"inp": evolved_wholesale, "mvno": evolved_resale}, is_slow=True),
        "at_cost": Baseline({"inp": optimal_wholesale, "mvno": resale_at_cost}),
        "heuristic": heuristic(
            lambda market: {"inp_weight": float(market.scenario.inp.revenue_weight)},
            inp=post_wholesale,
            mvno=post_resale,
        ),
    }
