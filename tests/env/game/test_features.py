"""Features by name, and the list of a market's state."""

import numpy as np
import pytest

import wnv_env
from wnv_env import InputError, Key, Move, Role, columns, feature_names
from wnv_env.engine.rounds import Round
from wnv_env.game.state_keys import state_faults
from wnv_env.numerics.compiling import bare_kernel
from wnv_env.tasks import load_market

HEAD = columns("has_history", "rota")
OFFER = columns("value", "need", after=HEAD)
BUYER = Role("buyer", 2, [Move("bid", 0.0, 1.0)], feature_names(HEAD, OFFER, ["a", "b", "c"]))


@bare_kernel
def write(view):
    view[0, 1, HEAD.rota] = 7.0
    for seller in range(3):
        view[0, 1, OFFER.need + seller * len(OFFER)] = seller + 1.0


def test_what_a_kernel_writes_by_column_is_read_by_name():
    view = BUYER.blank_view(1)
    write(view)
    written = {name: value for name, value in zip(BUYER.features, view[0, 1], strict=True) if value}
    assert written == {"rota": 7, "need.a": 1, "need.b": 2, "need.c": 3}
    assert BUYER.read(view, "need.b").tolist() == [[0, 2]]
    assert BUYER.read(view[0, 1], "need.*").tolist() == view[0, 1, OFFER.need :: len(OFFER)].tolist()


def test_a_declaration_belongs_to_its_module_so_that_kernel_caches_follow_it():
    assert HEAD.__module__ == __name__


def test_a_role_takes_names_or_columns():
    assert (
        Role("a", 1, BUYER.moves, HEAD).features
        == Role("a", 1, BUYER.moves, ["has_history", "rota"]).features
    )


def test_show_clips_and_leaves_the_old_state_alone():
    before = {"buyer.view": BUYER.blank_view(1)}
    after = BUYER.show(BUYER.show(before, "rota", [[-99.0, 0.5]]), "value.*", [1.0, 2.0, 99.0])
    assert after["buyer.view"][0, 0].tolist() == [0, 0, -10, 1, 0, 2, 0, 10, 0]
    assert not before["buyer.view"].any()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: columns("a", "a"), "its own name"),
        (lambda: feature_names(HEAD, columns("value"), ["a"]), "after=head"),
        (lambda: BUYER.read(BUYER.blank_view(1), "rotas"), "no feature 'rotas'.*rota"),
        (lambda: BUYER.read(np.zeros(3), "rota"), "9 features"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def cleared_rounds(market):
    """Yield two rounds, as some keys come into being when the first is carried over."""
    rng = np.random.default_rng(0)
    players = {
        name: lambda _, role=role: rng.uniform(-1, 1, (13, len(role.agents), len(role.moves)))
        for name, role in market.roles.items()
    }
    state = market.start(13, rng)
    for _ in range(2):
        cleared = Round.play(market, state, players).cleared
        yield cleared
        state = market.next_round(cleared, rng)


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_the_list_of_the_state_is_true(task):
    market = load_market(task)
    *_, cleared = cleared_rounds(market)
    assert state_faults(market, cleared) == []
    assert all(key.unit and key.meaning for key in market.state_keys.values())


def test_a_false_list_is_found_out():
    market = load_market("kelly")
    market.state_keys = {"shares": Key("mvnos, 2", "1", "shares"), "ghost": Key("", "1", "nothing")}
    faults = state_faults(market, next(cleared_rounds(market)))
    assert "`penalties` is not listed" in faults and "`ghost` is listed, but missing" in faults
    assert "`shares` has the shape (13, 4, 1), but is listed with (13, 4, 2)" in faults
