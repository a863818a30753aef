"""Names for the arrays that every layer passes around."""

from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

State: TypeAlias = dict[str, Array]
"""All that is true of a batch of markets. Every array has the batch as its first axis.

Arrays are never written to once they are in a state: a market returns `state | {key: new_array}`. So an old
state stays valid, and asking "what if" needs no copy.
"""


class Key(NamedTuple):
    """One entry of `Market.state_keys`.

    Attributes:
        shape: The axes after the rows, such as `"mvnos, 3"`, or `""` for none. An axis is a number, `sites`,
            `slots`, `parties`, a role's name with an `s` for its agents, or a name in `Market.axes`.
        unit: The unit of the values.
        meaning: What they are.
        is_optional: Whether only some scenarios have the key.
    """

    shape: str
    unit: str
    meaning: str
    is_optional: bool = False


def plain(group: tuple[Any, ...]) -> Any:
    """Drop the names of a group, for a kernel that unpacks it. Numba takes 0.6 µs a call to read them."""
    return group[:]


def take(state: State, rows: Array) -> State:
    """Return the state of the given rows of a batch. Rows may repeat."""
    return {key: values[rows] for key, values in state.items()}


def records(columns: dict[str, Array]) -> list[dict[str, Any]]:
    """Turn named columns into one dict for each row."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
