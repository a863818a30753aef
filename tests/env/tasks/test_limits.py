"""Size limits: input beyond them is refused before anything is allocated."""

import tracemalloc

import pytest

import wnv_env
from loading import CELL, refusal
from wnv_env import InputError, load_scenario
from wnv_env.guards import limits

CROWD = [{"users": limits.MAX_USERS}]


@pytest.mark.parametrize(
    ("task", "arguments", "key"),
    [
        ("kelly", {"operators.0.users": limits.MAX_USERS + 1}, "operators.0: `users`"),
        ("kelly", {"operators.0.users": [1, 10**30]}, "operators.0.users"),
        ("trilevel", {"operators.0.users": limits.MAX_CLASS_USERS + 1}, "operators.0.users"),
        ("auction", {"users": limits.MAX_USERS + 1}, "users"),
        ("exchange", {"inp.users": limits.MAX_USERS + 1}, "inp: `users`"),
        ("stackelberg", {"operators": [{"users": 1}] * (limits.MAX_OPERATORS + 1)}, "operators"),
        ("auction", {"inps": [{}] * (limits.MAX_INPS + 1)}, "inps"),
        ("auction", {"inps.0.channels": limits.MAX_AUCTION_CHANNELS + 1}, "inps.0.channels"),
        ("exchange", {"subchannels": limits.MAX_SUBCHANNELS + 1}, "subchannels"),
        ("kelly", {"rounds": limits.MAX_ROUNDS + 1}, "rounds"),
        ("kelly", {"num_envs": limits.MAX_ENVS + 1}, "`num_envs`"),
        ("kelly", {"threads": limits.MAX_THREADS + 1}, "`threads`"),
        (
            "kelly",
            {"operators": CROWD * limits.MAX_OPERATORS},
            "`users`, `operators` and `channels` together",
        ),
        ("kelly", {"operators": CROWD * 100, "num_envs": 1000}, "`num_envs`"),
        ("auction", {"users": limits.MAX_USERS, "inps": [{}] * 100, "num_envs": 1000}, "`num_envs`"),
    ],
)
def test_input_beyond_a_limit_is_refused_before_allocation(task, arguments, key):
    load_scenario(task)  # builds the validator, which is not what is measured
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            wnv_env.batch_env(task, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert key in str(caught.value)
    assert peak < 2 * limits.MAX_SCENARIO_BYTES  # reading a preset reserves a buffer of that limit


def test_input_at_a_limit_is_accepted():
    assert load_scenario("kelly", rounds=limits.MAX_ROUNDS, operators=CROWD * 2).rounds == limits.MAX_ROUNDS
    assert len(load_scenario("kelly", operators=[{"users": 1}] * limits.MAX_OPERATORS).operators) == 1000


def test_a_huge_file_is_refused_unread(write):
    path = write(CELL)
    with path.open("ab") as file:
        file.truncate(limits.MAX_SCENARIO_BYTES + 1)
    assert "over the limit of 8 MB" in refusal(path)
