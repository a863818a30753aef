"""The papers' experiments against independent results, and findings that are not the papers' claims."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from wnv_baselines import solve
from wnv_baselines.reproduce.drops import play
from wnv_baselines.reproduce.papers import auction_experiments, exchange, kelly, stackelberg, trilevel
from wnv_baselines.reproduce.papers.proposals import match_in_rounds


def statement(paper, words):
    (found,) = (own for own in paper.PAPER.statements if words in own.words)
    return found


def test_kellys_algorithm_starts_far_from_the_optimum():
    shares = kelly.iterated(kelly.BANDWIDTH, 1.0).history("shares")[..., 0]
    assert shares[0].std(axis=0).min() > 0.1
    assert np.abs(shares[-1] - np.divide(kelly.USERS, 22)).max() < 1e-4


@pytest.mark.parametrize("unit_bps", [1e-3, 1.0, 1e3, 1e6])
def test_no_unit_gives_the_gap_between_kellys_stated_medians(unit_bps):
    gkm, equal = (kelly.outcome(kelly.BANDWIDTH, name, unit_bps) for name in ("gkm", "equal"))
    gains = gkm.of_operators("valuation")[0] - equal.of_operators("valuation")[0]
    bounds = 10.0 * np.log(gkm.of_operators("bandwidth_hz")[0] / 2.5e6)
    assert (gains <= bounds + 1e-4).all() and gains.max() < (119 - 106) / 2.0


@pytest.mark.parametrize(("interference", "channels"), [(None, 6), (-150.0, 25), (-127.0, 15)])
def test_rounds_of_proposals_end_in_the_markets_matching(interference, channels):
    played = auction_experiments.nine_sites(interference, channels, "deferred_acceptance", 200, 10)
    for snr, needs, owners in zip(played["snr"], played["user_needs"], played["owners"], strict=True):
        found = match_in_rounds(snr, needs, channels)
        assert found.owners == owners.tolist()
        # A user has asked every MVNO that it likes at least as well as its own, and one in a round.
        asked = np.where(owners >= 0, (snr >= snr[owners, np.arange(200)]).sum(axis=0), 9)
        assert found.proposals == asked.sum() and found.rounds >= asked.max()


def test_an_eviction_takes_another_round():
    snr = np.array([[5.0, 1.0, 4.0], [3.0, 2.0, 1.5]])  # user 2 is refused by both; user 1 keeps its place
    assert match_in_rounds(snr, np.ones((2, 3), int), 1) == ([0, 1, -1], 2, 4)
    snr[1, 2] = 2.5  # now it evicts user 1, who tries the other MVNO in vain
    assert match_in_rounds(snr, np.ones((2, 3), int), 1) == ([0, -1, 1], 3, 5)


def test_stackelbergs_noise_as_a_power_needs_omega_in_the_price():
    setup = stackelberg.OMEGA.setup
    played = setup.play("stackelberg")
    prices = played.of_operators("price")[0]
    assert np.median(prices) == pytest.approx(15.0, abs=0.1)
    # By (13), with G = P·g / 1e-13 W, demand at the paper's price fills the 30 subchannels.
    demand = played["snr"][:, 0].sum(axis=1) * np.exp(-(0.18 + setup.price_unit * prices) / 0.18)
    assert demand == pytest.approx(30.0, rel=1e-4)


def test_the_cost_of_rounding_is_that_of_the_reports():
    played = stackelberg.PAPER.preset.play("stackelberg")
    reports = [
        played.market.report({key: own[[row]] for key, own in played.rounds[0].items()}) for row in range(200)
    ]
    whole = [
        user["whole_subchannels"] for own in reports for mvno in own["operators"] for user in mvno["users"]
    ]
    lost = 1.0 - sum(own["whole_revenue"] for own in reports) / played.measures.revenue.sum()
    ours = stackelberg.rounding(stackelberg.PAPER.preset, 30).mean(axis=1)
    assert ours == pytest.approx([np.mean(np.equal(whole, 0)), lost])
    assert ours == pytest.approx([0.69, 0.14], abs=0.005)


def test_trilevels_curves_are_those_of_the_closed_form():
    """The disagreement over Fig. 4 lies in the paper's model, and not in our solver."""

    def closed_form(mvno, inp):
        def revenue(y):
            return y * np.exp(-y) * (1 - mvno * y) / mvno

        def loss(y):
            return -inp * revenue(y) + (1 - inp) * np.expm1(-y)

        y = minimize_scalar(loss, bounds=(0, min(1 / mvno, 2)), method="bounded", options={"xatol": 1e-9}).x
        return 2000 * 200 * revenue(y), -200 * np.expm1(-y)

    ours = trilevel.by_weights()[:, :, 8:, 0]  # from μ = 0.4, where the capacity does not bind
    expected = [
        [closed_form(mvno, inp) for inp in trilevel.INP_WEIGHTS[8:]] for mvno in trilevel.MVNO_WEIGHTS
    ]
    assert ours == pytest.approx(np.moveaxis(expected, 2, 0), rel=1e-3, abs=0.3)
    assert ours[0, :, -1] == pytest.approx([6.04e5, 2.51e5, 1.42e5, 9.18e4], rel=2e-3)
    assert ours[1, :, -1] == pytest.approx([111, 96, 82, 72], abs=0.5)


@pytest.mark.parametrize("subchannel_hz", [5e3, 15e3, 180e3])
def test_trilevels_top_revenue_is_no_evidence_for_the_width_of_a_subchannel(subchannel_hz):
    keys = {"operators.revenue_weight": 0.2, "inp.revenue_weight": 1.0, "subchannel_hz": subchannel_hz}
    gain_db = -132.24 + 10.0 * np.log10(subchannel_hz / 15e3)  # keeps Table I's 30 dB on a subchannel
    found = solve("trilevel/paper", **keys, **{"operators.gain_db": float(gain_db)})
    assert found["revenue"] == pytest.approx(6.04e5, rel=1e-3)


@pytest.mark.parametrize("weight", [0.3, 0.6])
def test_one_trilevel_mvno_with_all_users_stands_for_the_papers_two(weight):
    two = solve("trilevel/paper", **{"inp.revenue_weight": weight})["inp"]["payoff"]
    assert trilevel.optimum(trilevel.Setup(weight))["payoff"] == pytest.approx(two, rel=1e-9)


def test_the_exchanges_price_tends_to_users_per_subcarrier():
    """So a verdict follows the measurement: it holds between Table 3's channels and that limit."""
    prices = play("exchange/paper", noise_dbm_per_hz=-250.0).measures.prices
    assert (prices > 0.172).all() and (prices < 9 / 50).all()
    test = statement(exchange, "about 0.17").test
    assert [test(exchange.Setup(noise)).holds for noise in (-110.0, -157.0)] == [False, True]
