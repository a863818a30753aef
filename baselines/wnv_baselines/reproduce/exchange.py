"""Zhang et al., "Equilibrium Price and Dynamic Virtual Resource Allocation"."""

from typing import Any

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_baselines.reproduce.drops import DROPS, SEED, Played, play
from wnv_baselines.reproduce.results import Results, bars, curves, listed, near, rises
from wnv_env import batch_env
from wnv_env.arrays import Array
from wnv_env.markets.exchange.rounding import user_utility

_TASK = "exchange/paper"
_CASES = {1: (3, 2, 3), 2: (3, 3, 4), 3: (5, 2, 3), 4: (5, 3, 4)}  # the InP's users, MVNOs, users of each
_TABLE_4 = {1: (16, 17, 17), 2: (10, 13, 13, 14), 3: (24, 13, 13), 4: (15, 11, 12, 12)}
_PARTIES = ["InP", "MVNO 1", "MVNO 2", "MVNO 3"]
_PRICES = np.geomspace(0.06, 0.7, 25)
_STEPS = (1e-3, 3e-3, 7e-3)
_ROUNDS, _SHOWN = 200, np.arange(1, 41)
_STOP = 1e-3  # the ε of (22)
_SUBCARRIER_HZ = 50e3


def run(results: Results) -> None:
    """Reproduce Figs. 4 to 10 and Table 4."""
    equilibria = {case: play(_TASK, "equilibrium_price", **_keys(*own)) for case, own in _CASES.items()}
    _supply_and_demand(results, "Fig. 4", (1, 2), equilibria)
    _supply_and_demand(results, "Fig. 5", (3, 4), equilibria)
    low, middle, high = np.percentile(equilibria[1]["controller.moves"], [5, 50, 95])
    results.claim(
        "Fig. 4",
        "The equilibrium price in Case 1 is about 0.17",
        f"{middle:.3f}, and {low:.3f} to {high:.3f} in 90% of drops (tolerance 10%)",
        near(middle, 0.17, 0.1),
        "0.17 is near 9 users / 50 subcarriers, the limit at infinite SNR. Table 3's channels are weaker.",
    )
    groping = {1: _convergence(results, "Fig. 6", 1, 30), 4: _convergence(results, "Fig. 7", 4, None)}
    _allocation(results, equilibria)
    _orders(results, groping)
    _benefits(results, groping, equilibria)
    _rounding(results)


def _keys(own_users: int, mvnos: int, users: int) -> dict[str, Any]:
    return {"inp.users": own_users, "operators": [{"users": users}] * mvnos}


def _curves(case: int) -> Array:
    """Return the mean supply and demand at each of `_PRICES`."""
    batch = batch_env(_TASK, DROPS, rounds=len(_PRICES), **_keys(*_CASES[case]))
    traders, roles, means = make_policy("equilibrium_price", batch), batch.market.roles, []
    batch.reset(SEED)
    for price in _PRICES:
        posted = roles["controller"].to_actions(np.full((DROPS, 1, 1), price))
        orders = traders(batch.step({"controller": posted})[0])
        means.append([roles[role].to_moves(orders[role]).sum() / DROPS for role in ("inp", "mvno")])
        batch.step(orders)
    return np.array(means).T


def _supply_and_demand(
    results: Results, source: str, cases: tuple[int, int], equilibria: dict[int, Played]
) -> None:
    supply, demand = np.stack([_curves(case) for case in cases], axis=1)
    prices = [equilibria[case]["controller.moves"].mean() for case in cases]
    with results.figure(source, "supply and demand", "price", "subcarriers") as (panel,):
        for index, case in enumerate(cases):
            named = {f"supply, Case {case}": supply[index], f"demand, Case {case}": demand[index]}
            for (label, curve), style in zip(named.items(), ("-", "--"), strict=True):
                panel.plot(_PRICES, curve, style, color=f"C{index}", linewidth=3 - 1.5 * index, label=label)
            traded = equilibria[case]["inp.moves"].mean()
            panel.plot(prices[index], traded, "o", color="black", label="equilibrium" if index else None)
    apart = np.abs(supply[1] - supply[0]).max()
    results.claim(
        source,
        f"Supply rises and demand falls with the price; Case {cases[1]} has Case {cases[0]}'s supply and "
        "more demand",
        f"they cross at {listed(prices, '.3f')}; supplies differ by at most {apart:.1f} subcarriers "
        "(tolerance 1)",
        rises(supply) and rises(-demand) and apart <= 1.0 and (demand[1] > demand[0]).all(),
    )


def _stopping_rounds(played: Played, step: float) -> Array:
    """Return the round in which each drop first meets (22), or infinity."""
    meets = step * np.abs(played.history("excess")) < _STOP
    return np.where(meets.any(axis=0), meets.argmax(axis=0) + 1.0, np.inf)


def _convergence(results: Results, source: str, case: int, limit: int | None) -> Played:
    """Draw the price at each step size, and return the play at the smallest. `limit` is the paper's count."""
    keys = _keys(*_CASES[case])
    runs = {
        step: play(_TASK, "tatonnement", rounds=_ROUNDS, tatonnement_step=step, **keys) for step in _STEPS
    }
    with results.figure(source, f"tâtonnement in Case {case}, first drop", "round", "price") as (panel,):
        prices = {
            f"step {step}": own.history("controller.moves")[: len(_SHOWN), 0, 0, 0]
            for step, own in runs.items()
        }
        curves(panel, _SHOWN, prices)
    slow, medium, fast = (_stopping_rounds(own, step) for step, own in runs.items())
    results.claim(
        source,
        f"From 0.7, Case {case} converges at step 0.001"
        + (f", in under {limit} iterations" if limit else ""),
        f"it stops in round {np.median(slow):.0f} in the median drop, {slow.max():.0f} in the worst "
        f"(at step 0.003: {np.median(medium):.0f})",
        np.median(slow) < (limit or _ROUNDS),
    )
    results.claim(
        source,
        f"Case {case} oscillates at a large step (0.007 is the only one named)",
        f"{np.isinf(fast).mean():.0%} of drops have not stopped after {_ROUNDS} rounds at step 0.007 "
        "(must exceed half)",
        np.isinf(fast).mean() > 0.5,
        "A step oscillates only above 2 over the slope of excess demand: about 0.012 in Case 4.",
    )
    return runs[_STEPS[0]]


def _parties(report: dict[str, Any]) -> list[dict[str, Any]]:
    return [report["inp"], *report["operators"]]


def _allocation(results: Results, equilibria: dict[int, Played]) -> None:
    means = {
        case: np.mean(
            [[party["whole_subchannels"] for party in _parties(own)] for own in played.reports()], 0
        )
        for case, played in equilibria.items()
    }
    with results.figure("Table 4", "whole subcarriers, mean over drops", "", "subcarriers", 4) as panels:
        for panel, (case, ours) in zip(panels, means.items(), strict=True):
            bars(panel, _PARTIES[: len(ours)], {"ours": ours, "paper": _TABLE_4[case]}, ".3g")
            panel.set(title=f"Case {case}", ylim=(0, 30))
    results.claim(
        "Table 4",
        f"Subcarriers in Cases 1 to 4: {'; '.join(listed(row, 'd') for row in _TABLE_4.values())}",
        f"{'; '.join(listed(row, '.1f') for row in means.values())} (tolerance 2)",
        all(np.abs(means[case] - row).max() <= 2.0 for case, row in _TABLE_4.items()),
    )


def _orders(results: Results, groping: dict[int, Played]) -> None:
    with results.figure(
        "Fig. 8", "supply meets demand, mean over drops", "round", "subcarriers", 2
    ) as panels:
        for panel, (case, played) in zip(panels, groping.items(), strict=True):
            orders = {
                name: played.history(f"{role}.moves")[: len(_SHOWN)].sum(axis=(2, 3)).mean(axis=1)
                for name, role in (("supply", "inp"), ("demand", "mvno"))
            }
            curves(panel, _SHOWN, orders)
            panel.set_title(f"Case {case}")
    first, last = np.array(
        [np.abs(own.history("excess")[[0, _SHOWN[-1] - 1]]).mean(axis=1) for own in groping.values()]
    ).T
    results.claim(
        "Fig. 8",
        "Supply and demand start far apart and come to coincide, in Cases 1 and 4",
        f"gaps of {listed(first, '.1f')} subcarriers are {listed(last, '.2f')} in round 40 (tolerance 0.5)",
        last.max() < 0.5 < first.min(),
    )


def _payoffs(played: Played) -> Array:
    """Return the traders' mean payoffs, of shape `(rounds, parties)`."""
    return np.concatenate([played.history(f"{role}.reward") for role in ("inp", "mvno")], axis=2).mean(axis=1)


def _benefits(results: Results, groping: dict[int, Played], equilibria: dict[int, Played]) -> None:
    gaps, leads = [], []
    with results.figure("Fig. 9", "benefits, mean over drops", "round", "payoff", 2) as panels:
        for panel, (case, played) in zip(panels, groping.items(), strict=True):
            payoffs, best = _payoffs(played)[: len(_SHOWN)], _payoffs(equilibria[case])[0]
            curves(panel, _SHOWN, dict(zip(_PARTIES, payoffs.T, strict=False)))
            panel.set_title(f"Case {case}")
            gaps.append(np.abs(payoffs[-1] / best - 1.0).max())
            leads.append(payoffs.sum(axis=1).max() / best.sum() - 1.0)
    results.claim(
        "Fig. 9",
        "Benefits converge to a Pareto-optimal point",
        f"in round 40 they are within {max(gaps):.3%} of the equilibrium's (tolerance 0.1%), and no round's "
        f"sum exceeds its sum by more than {max(*leads, 0.0):.4%}",
        max(gaps) < 1e-3 and max(leads) < 1e-6,
    )


def _rounding(results: Results) -> None:
    sizes, means = list(range(100, 301, 50)), []
    for size in sizes:
        played = play(_TASK, "equilibrium_price", 100, subchannels=size, **_keys(5, 1, 6))
        reports = played.reports()
        users = [[user for party in _parties(report) for user in party["users"]] for report in reports]
        amounts, whole = (
            np.array([[user[key] for user in row] for row in users])
            for key in ("subchannels", "whole_utility")
        )
        floored = np.vectorize(user_utility)(played["snr"][:, 0], np.floor(amounts), _SUBCARRIER_HZ)
        means.append([played.market.network.by_party(own).mean(axis=0) for own in (floored, whole)])
    before, after = np.array(means).transpose(1, 2, 0)
    with results.figure("Fig. 10", "utility of whole subcarriers", "subcarriers", "utility", 2) as panels:
        for index, panel in enumerate(panels):
            curves(panel, sizes, {"Algorithms 2 and 3": after[index], "rounded down": before[index]})
            panel.set_title(("InP, 5 users", "MVNO, 6 users")[index])
    gains = after - before
    results.claim(
        "Fig. 10",
        "Algorithms 2 and 3 raise the InP's and the MVNO's utility, less so with more subcarriers",
        f"by {listed(gains[:, 0], '.2f')} at 100 subcarriers and {listed(gains[:, -1], '.2f')} at 300",
        (gains > 0.0).all() and rises(-gains),
    )
