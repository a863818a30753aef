"""What evaluation needs to know of a market: its analytic policies and its best responses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

from wnv_env import Market, State
from wnv_env.numerics.arrays import Array

Strategy: TypeAlias = Callable[[Any, State], Array]
"""A `Baselines` method that returns a role's physical moves, of shape `(rows, agents, entries)`."""

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class Baseline:
    """One analytic policy.

    Attributes:
        strategies: How each role moves. A role of the last stage may be asked "what if", so its strategy
            must be a pure function of the state.
        informed: Whether it reads the whole state, and not only what each agent knows.
        has_converged: For an iterative baseline, a method that tells from the latest two cleared rounds
            whether to stop.
        is_slow: Whether its last stage is too slow to be asked "what if" more than a few times a round.
    """

    strategies: Mapping[str, Strategy]
    informed: bool = True
    has_converged: Callable[[Any, State, State], bool] | None = None
    is_slow: bool = False


class Baselines:
    """The baselines of one market. A subclass fills `table`. All have `random` and `constant`.

    `best_responses`, `ideal_payoffs`, `best_in_hindsight` and the reference's claim to be an equilibrium are
    short cuts. They hold only for the rules of the market that their class was first registered for.

    Attributes:
        table: The baselines by name.
        reference: The name of the one that plays the equilibrium, by default `numerical`.
        is_equilibrium: Whether the reference is one in this scenario. If so, its own regret draws a warning.
        in_hindsight: Whether regret is measured over whole episodes, by `best_in_hindsight`.
        is_solved: Whether the reference was worked out for these rules. This and the rest are set for you.
        older: The name of the reference, if that was worked out for a parent's rules.
        notes: What regret means under these rules, if they are not those of the short cuts.
        doubts: Why regret may mislead under these rules.
    """

    table: ClassVar[dict[str, Baseline]] = {}
    reference: str = "numerical"
    is_equilibrium: bool = True
    in_hindsight: ClassVar[bool] = False
    calls_kept: int = 4  # by each `remembered` method
    is_solved: bool = True
    older: str | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def __init__(self, market: Market) -> None:
        self.market = market
        self.memory: dict[str, Any] = {}

    def best_responses(self, state: State, role: str) -> Array | None:
        """Return the best move of each agent of a last-stage role against the others' moves in `state`.

        None leaves it to a search.
        """
        return None

    def ideal_payoffs(self, state: State, role: str) -> Array | None:
        """Return payoffs that `regret` holds a last-stage role to, if they exceed its best responses'."""
        return None

    def best_in_hindsight(self, rounds: Sequence[State], role: str) -> Array:
        """Return the most that each agent could have earned in all, against the others' moves as played.

        `rounds` are the cleared rounds of whole episodes, and the result has the shape `(rows, agents)`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} sets `in_hindsight`, but has no `best_in_hindsight`."
        )

    def caveat(self, state: State) -> str | None:
        """Say why the reference cannot be trusted in the episodes that begin in `state`, if it cannot."""
        return None

    def recall(self, name: str, state: State) -> Any:
        """Return what `keep` stored under `name` in the previous round of these episodes, or None."""
        episode, by_round = self.memory.get(name, (None, {}))
        return by_round.get(int(state["round"][0]) - 1) if _same(episode, state["episode"]) else None

    def keep(self, name: str, state: State, value: Any) -> None:
        """Store a value for the next round. Being asked twice in a round changes nothing."""
        now = int(state["round"][0])
        self.memory[name] = state["episode"], {now - 1: self.recall(name, state), now: value}


def _same(one: Array | None, other: Array) -> bool:
    if one is other:
        return True
    if one is None or one.shape != other.shape:
        return False
    return one.tobytes() == other.tobytes() if one.size < 4096 else bool((one == other).all())


def remembered(*keys: str) -> Callable[[Method], Method]:
    """Reuse a recent result of a `Baselines` method if these keys of the state are unchanged."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def cached(self: Baselines, state: State) -> Any:
            inputs: list[Array] = [state[key] for key in keys]
            recent = self.memory.setdefault(method.__qualname__, [])
            first = inputs[0].item(0)  # in a moving network, one number tells the rounds apart
            for earlier_first, earlier, result in recent:
                if first == earlier_first and all(map(_same, earlier, inputs)):
                    earlier[:] = inputs  # next time, identity settles it
                    return result
            result = method(self, state)
            recent[:] = [(first, inputs, result), *recent[: self.calls_kept - 1]]
            return result

        return cast(Method, cached)

    return decorate


def same_round(one: State, other: State) -> bool:
    """Return whether two states differ in nothing but the number of the round."""
    return all(_same(other.get(key), values) for key, values in one.items() if key != "round")
