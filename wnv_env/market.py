"""What the batch needs from a market's rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wnv_env.arrays import Array, State
from wnv_env.errors import InputError
from wnv_env.numerics.compiling import over_rows
from wnv_env.radio.network import Network
from wnv_env.roles import Role
from wnv_env.scenario import Scenario
from wnv_env.state_keys import Key

_ONE = np.array(1)  # quicker to add than a Python integer


class Measures(NamedTuple):
    """What a cleared round came to. Each array has the batch as its first axis.

    Attributes:
        welfare: The gross worth of what is delivered.
        revenue: What InPs are paid.
        turnover: The scale of regret.
        holdings: Each party's share of the supply, in the order of `Market.parties`.
        prices: The prices or bids worth plotting, in the order of `Market.price_names`.
    """

    welfare: Array
    revenue: Array
    turnover: Array
    holdings: Array
    prices: Array


class Figures(NamedTuple):
    """A cleared round in physical units, under the names that `solve` gives them.

    Attributes:
        market: The market's figures, each of shape `(rows,)`.
        agents: The figures of each role, each of shape `(rows, agents)`. A buyer's include `payment`.
    """

    market: dict[str, Array]
    agents: dict[str, dict[str, Array]]


class Market(ABC):
    """The rules of one market under one scenario, as functions from state to state.

    A round runs `post` for each role of each stage, then `clear`, then `carry`. `refresh` runs at the start
    and whenever the network has changed. Three keys of the state belong to each role: `"<role>.view"` (its
    observations), `"<role>.moves"` (its latest physical moves) and `"<role>.reward"`.

    Attributes:
        name: The market's name in tasks and scenario files.
        version: The `-vN` of its ids, raised when the rules or the features change.
        scenario_type: The class of its scenarios.
        presets: The folder of its scenario files.
        seats: Every role, with the preset that its Gymnasium id opens by default.
        empty_seats: The presets in which a role has no agent, by role. They get no id for it.
        price_label: What `Measures.prices` holds, with its unit, for an axis.
        default_preset: The preset that the market's bare name opens.
        discount: The discount with which `wnv train` learns by default.
        is_memoryless: Whether a round's payoffs depend on nothing but its moves, the network and what `draw`
            gave. It spares scoring a second episode under the reference.
        needs_horizon: Whether the rules read `rounds`. It then cannot change during an episode, and the last
            step terminates.
        state_keys: What the rules keep in the state, with shapes and units. Listing it is optional.
        axes: The sizes of the market's own axes in `state_keys`.
        rounds: The length of the episodes that begin next.
        network: The users and their channels.
        roles: The roles that have agents in this scenario.
        stages: The roles that move in each stage of a round.
        stage_of: Each role's index in `stages`.
        parties: The names of those who hold resources.
        price_names: Labels for `Measures.prices`.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 0
    scenario_type: ClassVar[type[Scenario]]
    presets: ClassVar[Path]
    seats: ClassVar[dict[str, str]]
    empty_seats: ClassVar[dict[str, tuple[str, ...]]] = {}
    price_label: ClassVar[str] = "price or bid"
    default_preset: ClassVar[str] = "paper"
    discount: ClassVar[float] = 0.0
    is_memoryless: ClassVar[bool] = False
    needs_horizon: ClassVar[bool] = False
    state_keys: ClassVar[dict[str, Key]] = {}

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.threads = 1
        self.rounds = scenario.rounds
        self.network: Network
        self.roles: dict[str, Role] = {}
        self.stages: list[tuple[str, ...]] = []
        self.stage_of: dict[str, int] = {}
        self.axes: dict[str, int] = {}
        self.parties: list[str] = []
        self.price_names: list[str] = []

    def add_stage(self, *roles: Role) -> None:
        """Declare the roles that move next, all at once."""
        self.roles |= {role.name: role for role in roles}
        self.stage_of |= {role.name: len(self.stages) for role in roles}
        self.stages.append(tuple(role.name for role in roles))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        """Add what is drawn once for an episode, beside the network."""
        return state

    @abstractmethod
    def refresh(self, state: State) -> State:
        """Derive what depends on `state["snr"]` and `state["users"]`, and show agents their private facts."""

    def post(self, state: State, role: str) -> State:
        """Show later stages the moves that `role` has just made."""
        return state

    @abstractmethod
    def clear(self, state: State) -> State:
        """Add the round's outcome, with each role's reward of shape `(rows, agents)`."""

    def carry(self, state: State, rng: np.random.Generator) -> State:
        """Show agents the public outcome, and carry over what the next round inherits.

        What is drawn from `rng` must not depend on the moves, so that all policies meet the same episodes.
        """
        return state

    @abstractmethod
    def measures(self, state: State) -> Measures:
        """Sum up a cleared round."""

    def report(self, state: State) -> dict[str, Any]:
        """Describe the first row of a cleared round in physical units, for `solve`."""
        return {}

    def figures(self, state: State) -> Figures | None:
        """Describe all rows of a cleared round, for `metrics` and `trace`. None leaves it to `report`."""
        return None

    def user_figures(self, state: State) -> dict[str, Array] | None:
        """Return what each user got, in arrays of shape `(rows, slots)`. None leaves it to `report`."""
        return None

    def service(self, state: State) -> dict[str, dict[str, tuple[Array, Array]]]:
        """Return, by role and name, ratios for `evaluate` to report for each agent.

        Each is a numerator and a denominator of shape `(rows, agents)`, which are summed over all rounds.
        """
        return {}

    def delays(self, state: State) -> dict[str, Array]:
        """Return by role what each agent delivered, by the rounds that it waited: `(rows, agents, ages)`."""
        return {}

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array | None:
        """Return what each agent of a last-stage role earns if it alone changes to its part of `moves`.

        `state` is a cleared round. This is only a short cut: None has the round cleared again for each agent.
        """
        return None

    def clear_beside(self, state: State, cleared: State) -> State | None:
        """Clear `state` as if each agent alone met the others' moves of `cleared`, another play of its round.

        It spares a patient learner the noise of its rivals. None has `state` cleared in the ordinary way.
        """
        return None

    def gauges(self, state: State) -> dict[str, Array]:
        """Return up to two amounts for frames to show, each of shape `(rows, parties)`.

        `state` is a cleared round or the start of an episode. A key is a word and a unit: `"queued Mbit"`.
        """
        return {}

    def owners(self, state: State) -> Array:
        """Return each user's index in `parties`, or −1 for nobody's, with shape `(rows, users)`."""
        return np.broadcast_to(self.network.owner, state["users"].shape)

    def run(self, state: State, function: Callable[..., None], *arguments: Any) -> None:
        """Call a kernel as `function(start, stop, *arguments)` over the rows of `state`."""
        if self.threads == 1:
            function(0, len(state["round"]), *arguments)
        else:
            over_rows(self.threads, len(state["round"]), function, *arguments)

    def start(self, rows: int, rng: np.random.Generator) -> State:
        """Return the state in which `rows` new episodes begin."""
        state = self.network.start(rows, rng)
        # Baselines that need chance derive it from this label, and leave the environment's stream alone.
        state["episode"] = rng.bit_generator.random_raw(rows)
        state |= {f"{name}.view": role.blank_view(rows) for name, role in self.roles.items()}
        return self.refresh(self.draw(state, rng))

    def act(self, state: State, role: str, actions: Array) -> State:
        """Return the state after a role's actions, of shape `(rows, agents, entries)`."""
        moves, has_nan = self.roles[role].decode(actions, self.threads)
        if has_nan:
            row, agent, _ = np.argwhere(np.isnan(actions))[0]
            where = f" in environment {row}" if len(actions) > 1 else ""
            raise InputError(f"The action of {role}_{agent}{where} holds NaN: give numbers from -1 to 1.")
        state = state.copy()
        state[self.roles[role].moves_key] = moves
        return self.post(state, role)

    def next_round(self, cleared: State, rng: np.random.Generator) -> State:
        """Return the state in which the round after `cleared` begins."""
        state = self.carry(cleared | {"round": cleared["round"] + _ONE}, rng)
        return self.refresh(self.network.advance(state, rng)) if self.network.changes else state

    def observe(self, state: State, role: str, is_acting: bool = True) -> Array:
        """Return a fresh array of a role's observations, of shape `(rows, agents, features)`."""
        view = state[self.roles[role].view_key].copy()
        if is_acting:
            view[..., 0] = 1.0
        return view
