"""The `queues` market: its role, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.reports import party_reports, user_reports
from wnv_env.game.roles import Move, Role, power_of_two_above
from wnv_env.game.state_keys import Key
from wnv_env.guards import limits
from wnv_env.markets.queues import rules, signals
from wnv_env.markets.queues.rules import MBIT, Served
from wnv_env.markets.queues.scenario import QueuesScenario
from wnv_env.markets.queues.signals import MVNO, PAST, Facts, Units
from wnv_env.markets.queues.traffic import TERM, TRACKS, Traffic
from wnv_env.numerics.arrays import Array, State
from wnv_env.radio import Network
from wnv_env.scenario import ends

_TOP_EFFICIENCY = math.log2(1.0 + 10.0 ** (limits.MAX_SNR_DB / 10.0))  # bit/s/Hz


class QueuesMarket(Market):
    """Traffic arrives, MVNOs bid, and each delivers what its share of the band carries, oldest first."""

    name = "queues"
    scenario_type = QueuesScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"mvno": "varied"}
    default_preset = "varied"
    discount = 0.999  # at 0.99 the last round counts half, and a budget is spent too soon
    needs_horizon = True
    price_label = "bid (payoff units)"
    scenario: QueuesScenario
    state_keys: ClassVar = {
        # The whole episode, drawn at its start. No observation shows a later round of it.
        "terms": Key(
            "mvnos, terms", "those of the scenario keys", "each slice's terms, in the order of `TERM`"
        ),
        "budgets": Key("mvnos", "money", "the most that it may bid in the episode, or infinity"),
        "arrivals_bits": Key("rounds, mvnos", "bit", "what arrives in each round"),
        "capacities_bits": Key("rounds, mvnos", "bit", "what the whole band would carry in each round"),
        "snr_track": Key("rounds, sites, slots", "power ratio", "`snr` in each round"),
        "users_track": Key("rounds, slots", "users", "`users` in each round"),
        "position_track_m": Key("rounds, slots", "m", "`position_m` in each round"),
        # As a round opens.
        "queue_bits": Key("mvnos, ages", "bit", "the queue, by the rounds that it has waited"),
        "capacity_bits": Key("mvnos", "bit", "this round's capacity"),
        "mean_capacity_bits": Key("mvnos", "bit", "the mean capacity up to this round"),
        "budget_left": Key("mvnos", "money", "what it may still bid"),
        "lost_bits": Key("mvnos", "bit", "what expired in earlier rounds"),
        "past_rival_bids": Key("mvnos, 3", "money", "the last, recent and mean `rival_bids`"),
        # As it clears.
        "bids": Key("mvnos", "money", "the bids as paid, cut to the budgets"),
        "rival_bids": Key("mvnos", "money", "the sum of the others' bids and the standing bid"),
        "shares": Key("mvnos", "share of the band", "what each MVNO won"),
        "delivered_bits": Key("mvnos", "bit", "what was delivered, all of it in time"),
        "expired_bits": Key("mvnos", "bit", "what ran out of time"),
        "queued_bits": Key("mvnos", "bit", "what waits on"),
        "waiting_bits": Key("mvnos, ages", "bit", "what waits on, by its age in the next round"),
        "waited_bit_rounds": Key("mvnos", "bit × round", "the delivered bits, each times its age"),
    }

    def __init__(self, scenario: QueuesScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario.for_network(), scenario.snr_per_gain(scenario.bandwidth_hz))
        self.traffic = Traffic(scenario, self.network)
        self.parties = [f"mvno_{index}" for index in range(len(scenario.operators))]
        self.price_names = [f"{party} bid" for party in self.parties]
        self._set_axes()
        # A best bid is at most √(value·capacity·rivals) − rivals, which never passes value·capacity / 4.
        top_value = max(ends(party.value_per_mbit)[1] for party in scenario.operators)
        symbols = scenario.bandwidth_hz * scenario.round_s
        self.max_bid = power_of_two_above(top_value * symbols * _TOP_EFFICIENCY / MBIT / 4.0)
        money = self.max_bid / signals.BIDS_IN_RANGE
        self._units = Units(symbols * signals.NOMINAL_EFFICIENCY, money, scenario.round_s)
        # Bids that matter go down to a part of the standing bid, or of the smallest budget.
        budgets = [end for party in scenario.operators for end in ends(party.budget or 0.0) if end > 0.0]
        knees = [scenario.standing_bid / 4.0, *(power_of_two_above(budget) / 32.0 for budget in budgets)]
        knee = max(min(self.max_bid / 1024.0, *knees), self.max_bid * 1e-12)
        self.add_stage(Role("mvno", len(self.parties), [Move("bid", 0.0, self.max_bid, knee)], MVNO))

    def _set_axes(self) -> None:
        ages = min(self.scenario.longest_deadline(), self.rounds)
        self.axes = {"rounds": self.rounds, "ages": ages, "terms": len(TERM)}

    def start(self, rows: int, rng: np.random.Generator) -> State:
        if self.rounds != self.axes["rounds"]:  # through `max_cycles`, after the scenario was checked
            self._set_axes()
        return super().start(rows, rng)

    def draw(self, state: State, rng: np.random.Generator) -> State:
        # The radio's models have run ahead, so only what `TRACKS` keeps of them stays true.
        kept = {key: state[key] for key in ("round", "episode", "subscribers")}
        view, state = state["mvno.view"].copy(), kept | self.traffic.draw(state, self.rounds, rng)
        budgets = state["budgets"]
        self.run(state, signals.show_terms, state["terms"], budgets, self._units, view)
        state |= {
            "mvno.view": view,
            "budget_left": budgets,
            "mean_capacity_bits": np.zeros(budgets.shape),
            "lost_bits": np.zeros(budgets.shape),
            "past_rival_bids": np.full((*budgets.shape, len(PAST)), self.scenario.standing_bid),
        }
        return self._arrive(state, np.zeros((*budgets.shape, self.axes["ages"])))

    def _arrive(self, state: State, queue: Array) -> State:
        """Open a round: its traffic joins `queue`, a fresh array, and the network takes its next step."""
        now, rounds_left = _clock(state)
        if rounds_left <= 0:  # the episode is over, and all that was left has expired
            return state | {"queue_bits": queue}
        queue[:, :, 0] = state["arrivals_bits"][:, now]
        capacity, mean = state["capacities_bits"][:, now].copy(), state["mean_capacity_bits"]
        return {
            **state,
            **{key: state[track][:, now] for key, track in TRACKS.items()},
            "queue_bits": queue,
            "capacity_bits": capacity,
            "mean_capacity_bits": mean + (capacity - mean) / (now + 1),
        }

    def refresh(self, state: State) -> State:
        view, facts = state["mvno.view"].copy(), Facts(*[state[key] for key in Facts._fields])
        now, rounds_left = _clock(state)
        self.run(
            state, signals.show_round, facts, state["terms"], self._units, now, max(rounds_left, 0), view
        )
        return state | {"mvno.view": view}

    def clear(self, state: State) -> State:
        bids = np.minimum(state["mvno.moves"][:, :, 0], state["budget_left"])
        others = np.maximum(bids.sum(axis=1, keepdims=True) - bids, 0.0)
        return self._settle(state, bids, others + self.scenario.standing_bid)

    def clear_beside(self, state: State, cleared: State) -> State:
        bids = np.minimum(state["mvno.moves"][:, :, 0], state["budget_left"])
        return self._settle(state, bids, cleared["rival_bids"])

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        bids = np.minimum(moves[:, :, 0], state["budget_left"])
        return self._settle(state, bids, state["rival_bids"])["mvno.reward"]

    def _settle(self, state: State, bids: Array, rival_bids: Array) -> State:
        queue, terms, shares = state["queue_bits"], state["terms"], bids / (bids + rival_bids)
        served = Served(np.zeros(queue.shape), *np.empty((4, *bids.shape)))
        room_bits, is_last = shares * state["capacity_bits"], _clock(state)[1] <= 1
        self.run(state, rules.serve, queue, terms, room_bits, is_last, served)
        payoffs = terms[..., TERM.value_per_mbit] * (served.delivered_bits / MBIT) - bids
        outcome = {"bids": bids, "rival_bids": rival_bids, "shares": shares, "mvno.reward": payoffs}
        return {**state, **outcome, **served._asdict()}

    def carry(self, state: State, rng: np.random.Generator) -> State:
        past, even = state["past_rival_bids"], 1.0 / _clock(state)[0]
        weights = np.array([1.0, max(signals.RECENT_WEIGHT, even), even])  # in the order of `PAST`
        state = state | {
            "past_rival_bids": (1.0 - weights) * past + weights * state["rival_bids"][..., None],
            "budget_left": state["budget_left"] - state["bids"],
            "lost_bits": state["lost_bits"] + state["expired_bits"],
        }
        return self._arrive(state, state["waiting_bits"].copy())

    def next_round(self, cleared: State, rng: np.random.Generator) -> State:
        # Unlike other markets, this one draws nothing between rounds.
        return self.refresh(self.carry(cleared | {"round": cleared["round"] + 1}, rng))

    def measures(self, state: State) -> Measures:
        worth = state["terms"][..., TERM.value_per_mbit] * state["delivered_bits"] / MBIT
        revenue = state["bids"].sum(axis=1)
        return Measures(worth.sum(axis=1), revenue, revenue, state["shares"], state["bids"])

    def figures(self, state: State) -> Figures:
        bids, terms = state["bids"], state["terms"]
        own = {
            "bid": bids,
            "payment": bids,
            "payoff": state["mvno.reward"],
            "bandwidth_hz": state["shares"] * self.scenario.bandwidth_hz,
            "rate_bps": state["delivered_bits"] / self.scenario.round_s,
            "capacity_bits": state["capacity_bits"],
            "arrived_bits": state["queue_bits"][:, :, 0],
            **{key: state[key] for key in ("delivered_bits", "expired_bits", "queued_bits")},
            "value_per_mbit": terms[..., TERM.value_per_mbit],
            "deadline_rounds": terms[..., TERM.deadline_rounds].astype(np.int64),
        }
        if self.traffic.has_budget.all():  # or else some would be infinite
            own["budget_left"] = state["budget_left"] - bids
        return Figures({}, {"mvno": own})

    def user_figures(self, state: State) -> dict[str, Array]:
        """Split each MVNO's band evenly among its active users, as its capacity assumes."""
        users, owner = state["users"], self.network.owner
        each_hz = (state["shares"] * self.scenario.bandwidth_hz / self.network.by_party(users))[:, owner]
        bandwidth_hz = np.where(users > 0.0, each_hz, 0.0)
        rate_bps = bandwidth_hz * np.log1p(state["snr"][:, 0]) / math.log(2.0)
        return {"bandwidth_hz": bandwidth_hz, "rate_bps": rate_bps}

    def service(self, state: State) -> dict[str, dict[str, tuple[Array, Array]]]:
        delivered, late = state["delivered_bits"], state["expired_bits"]
        if _clock(state)[1] <= 1:  # all that is left expires, but only the oldest has missed its deadline
            is_due = (
                np.arange(1, state["queue_bits"].shape[2] + 1) == state["terms"][..., [TERM.deadline_rounds]]
            )
            late = np.maximum((state["queue_bits"] * is_due).sum(axis=2) - delivered, 0.0)
        ratios = {
            "delivered_in_time": (delivered, delivered + late),
            "mean_delay_rounds": (state["waited_bit_rounds"], delivered),
        }
        return {"mvno": ratios}

    def delays(self, state: State) -> dict[str, Array]:
        sent = np.empty(state["queue_bits"].shape)
        self.run(state, rules.sort_by_age, state["queue_bits"], state["delivered_bits"], sent)
        return {"mvno": sent}

    def gauges(self, state: State) -> dict[str, Array]:
        queued = state["queued_bits"] if "queued_bits" in state else state["queue_bits"].sum(axis=2)
        expired_so_far = state["lost_bits"] + state.get("expired_bits", 0.0)
        return {"queued Mbit": queued / MBIT, "expired Mbit": expired_so_far / MBIT}

    def report(self, state: State) -> dict[str, Any]:
        users = user_reports(self.network, state, self.user_figures(state))
        return {"operators": party_reports(self.figures(state).agents["mvno"], users)}


def _clock(state: State) -> tuple[int, int]:
    """Return the number of the round, from 0, and the rounds left with it. All rows are in lockstep."""
    now = int(state["round"][0])
    return now, state["arrivals_bits"].shape[1] - now
