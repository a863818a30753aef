"""What the batch needs from a market's rules."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wnv_env.game.roles import FEATURE_BOUND, Role
from wnv_env.guards.errors import InputError
from wnv_env.numerics.arrays import Array, Key, State
from wnv_env.numerics.compiling import over_rows
from wnv_env.radio.network import Network
from wnv_env.scenario import Scenario

_ONE = np.array(1)  # quicker to add than a Python integer

SHORT_CUTS = ("is_memoryless", "payoffs_alone", "clear_beside")
_DESCRIPTIONS = (
    *("name", "version", "scenario_type", "presets", "default_preset", "seats", "empty_seats", "discount"),
    *("price_label", "state_keys", "extra_features", "keeps_short_cuts", "observe", "measures", "report"),
    *("figures", "user_figures", "service", "delays", "gauges", "owners", "_abc_impl"),
)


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
    """One market under one scenario, as functions from state to state. Its members are of three kinds.

    **Rules** make the game. A round runs `post` for each role of each stage, then `clear`, then `carry`.
    `refresh` runs at the start and whenever the network has changed. Three keys of the state belong to each
    role: `"<role>.view"` (its observations), `"<role>.moves"` (its latest physical moves) and
    `"<role>.reward"`. `__init__` and a market's own helpers count as rules too.

    **Descriptions** name the game, and tell of it. They change no payoff.

    **Short cuts** give more quickly what the rules would. They hold only for the rules that they were written
    for, so a subclass that replaces a rule does not inherit them, nor those of its parent's `Baselines`.

    Attributes:
        needs_horizon: Whether the rules read `rounds`. It then cannot change during an episode, and the last
            step terminates.
        name: The market's name in tasks and scenario files.
        version: The `-vN` of its ids, raised when the rules or the features change.
        scenario_type: The class of its scenarios.
        presets: The folder of its scenario files. A subclass has its parent's presets too.
        default_preset: The preset that the market's bare name opens.
        seats: Every role, with the preset that its Gymnasium id opens by default.
        empty_seats: The presets in which a role has no agent, by role. They get no id for it.
        discount: The discount with which `wnv train` learns by default.
        price_label: What `Measures.prices` holds, with its unit, for an axis.
        state_keys: What the rules keep in the state, with shapes and units. Listing it is optional.
        extra_features: By role, the names of methods whose values follow its other features. Each takes a
            state, and returns an array of shape `(rows, agents)`.
        is_memoryless: Whether a round's payoffs depend on nothing but its moves, the network and what `draw`
            gave. It spares scoring a second episode under the reference.
        keeps_short_cuts: A subclass's word that the rules which it replaces leave its parent's short cuts and
            equilibrium true, as other draws do. It is not inherited.
        axes: The sizes of the market's own axes in `state_keys`.
        rounds: The length of the episodes that begin next.
        network: The users and their channels.
        roles: The roles that have agents in this scenario.
        stages: The roles that move in each stage of a round.
        stage_of: Each role's index in `stages`.
        parties: The names of those who hold resources.
        price_names: Labels for `Measures.prices`.
    """

    # Rules
    needs_horizon: ClassVar[bool] = False

    # Descriptions
    name: ClassVar[str]
    version: ClassVar[int] = 0
    scenario_type: ClassVar[type[Scenario]]
    presets: ClassVar[Path]
    default_preset: ClassVar[str] = "paper"
    seats: ClassVar[dict[str, str]]
    empty_seats: ClassVar[dict[str, tuple[str, ...]]] = {}
    discount: ClassVar[float] = 0.0
    price_label: ClassVar[str] = "price or bid"
    state_keys: ClassVar[dict[str, Key]] = {}
    extra_features: ClassVar[dict[str, list[str]]] = {}

    # Short cuts
    is_memoryless: ClassVar[bool] = False
    keeps_short_cuts: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """Take from a subclass the short cuts that were written for other rules."""
        super().__init_subclass__(**options)
        for name in SHORT_CUTS:
            owner = next(kind for kind in cls.__mro__ if name in vars(kind))  # it may be a mixin
            author = [kind for kind in cls.__mro__ if issubclass(kind, Market) and owner in kind.__mro__][-1]
            if author is not Market and not cls.has_rules_of(author):
                setattr(cls, name, getattr(Market, name))

    @classmethod
    def has_rules_of(cls, other: type["Market"]) -> bool:
        """Return whether this is `other`, or a subclass that replaces none of its rules."""
        if cls is other or not issubclass(cls, other):
            return cls is other
        rules = {"__init__", *(name for name in dir(other) if not name.startswith("__"))}
        rules -= {*_DESCRIPTIONS, *SHORT_CUTS}
        newer = (vars(kind) for kind in cls.__mro__[: cls.__mro__.index(other)])
        return all(own.get("keeps_short_cuts") or rules.isdisjoint(own) for own in newer)

    @classmethod
    def changes_rules(cls) -> bool:
        """Return whether this is a variant: a subclass of a named market, with other rules than it."""
        parents = (kind for kind in cls.__mro__ if issubclass(kind, Market) and "name" in vars(kind))
        return not all(map(cls.has_rules_of, parents))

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
        self._in_state: dict[str, Role] = {}  # the roles without their `extra_features`

    def add_stage(self, *roles: Role) -> None:
        """Declare the roles that move next, all at once."""
        for role in roles:
            self.roles[role.name] = self._in_state[role.name] = role
            if extra := self.extra_features.get(role.name):
                features = [*role.features[1:], *extra]
                self.roles[role.name] = Role(role.name, len(role.agents), role.moves, features)
        self.stage_of |= {role.name: len(self.stages) for role in roles}
        self.stages.append(tuple(role.name for role in roles))

    # Rules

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

    # Descriptions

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

    def gauges(self, state: State) -> dict[str, Array]:
        """Return up to two amounts for frames to show, each of shape `(rows, parties)`.

        `state` is a cleared round or the start of an episode. A key is a word and a unit: `"queued Mbit"`.
        """
        return {}

    def owners(self, state: State) -> Array:
        """Return each user's index in `parties`, or −1 for nobody's, with shape `(rows, users)`."""
        return np.broadcast_to(self.network.owner, state["users"].shape)

    # Short cuts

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

    # What the batch calls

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
        state |= {
            f"{name}.view": self._in_state.get(name, role).blank_view(rows)
            for name, role in self.roles.items()
        }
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
        if role in self.extra_features:
            extra = [
                np.broadcast_to(getattr(self, name)(state), view.shape[:2])
                for name in self.extra_features[role]
            ]
            return np.dstack([view, *np.clip(extra, -FEATURE_BOUND, FEATURE_BOUND).astype(np.float32)])
        return view
