"""Declare a role's features once, and take both their names and their columns from that.

MVNO = columns("has_history", "rota")
OFFER = columns("value", "need", after=MVNO)  # a block that repeats for each seller
Role("mvno", count, moves, feature_names(MVNO, OFFER, sellers))

view[row, mvno, MVNO.rota] = ...                        # in a kernel, where these are constants
view[row, mvno, OFFER.need + seller * len(OFFER)] = ...
view[..., OFFER.need :: len(OFFER)] = ...               # in NumPy, for all sellers
"""

import sys
from collections import namedtuple
from collections.abc import Iterable
from typing import Any, TypeAlias

from wnv_env.guards.errors import InputError

Columns: TypeAlias = Any
"""A named tuple of the columns of features, made by `columns`."""


def columns(*names: str, after: Columns = (0,)) -> Columns:
    """Return a named tuple that gives each feature's column in a role's observations.

    Args:
        *names: The features, in order.
        after: The columns that come before. By default that is column 0, `is_acting`. With `()`, the columns
            count from 0.
    """
    # The cache of a kernel follows `__module__`, and so notices when a declaration that it imports changes.
    module = sys._getframe(1).f_globals.get("__name__")
    try:
        declared = namedtuple("declared", names, module=module)  # type: ignore[misc]
    except ValueError as error:
        raise InputError(f"Give each feature its own name, fit for a Python attribute. {error}.") from None
    first = after[-1] + 1 if after else 0
    return declared._make(range(first, first + len(names)))


def feature_names(
    head: Columns, block: Columns = (), labels: Iterable[str] = (), form: str = "{feature}.{label}"
) -> list[str]:
    """Return the names for a `Role`: those of `head`, then those of `block` once for each label."""
    if [*head, *block] != list(range(1, 1 + len(head) + len(block))):
        raise InputError(
            "These features do not follow one another from column 1: "
            "declare the head with `columns(...)`, and the block with `columns(..., after=head)`."
        )
    repeated = [form.format(feature=feature, label=label) for label in labels for feature in block._fields]
    return [*head._fields, *repeated]
