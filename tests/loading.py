"""A small scenario file, and the message of a refusal, for the tests in `env/tasks` and `env/scenario`."""

import pytest

from wnv_env import InputError, load_scenario

CELL = """\
market = "kelly"
description = "Zürich, 5 MHz"
bandwidth_hz = 5e6

[[operators]]
users = 3

[[operators]]
gain_db = [-110.0, -120.5]
"""


def refusal(task, **overrides):
    with pytest.raises(InputError) as caught:
        load_scenario(task, **overrides)
    return str(caught.value)
