"""How a queue is served. A queue has the shape `(rows, mvnos, ages)`: bits by the rounds that they waited."""

from typing import NamedTuple

from wnv_env.markets.queues.traffic import TERM
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

MBIT = 1e6


class Served(NamedTuple):
    """What became of each queue in a round, under the keys that the state gives it."""

    waiting_bits: Array  # the queue that the next round inherits, a round older
    delivered_bits: Array
    expired_bits: Array
    queued_bits: Array
    waited_bit_rounds: Array


@bare_kernel
def serve(start: int, stop: int, queue: Array, terms: Array, room: Array, is_last: bool, out: Served) -> None:
    """Deliver up to `room` bits, oldest first. What has then had its last round expires."""
    for row in range(start, stop):
        for mvno in range(queue.shape[1]):
            oldest = min(int(terms[row, mvno, TERM.deadline_rounds]), queue.shape[2]) - 1
            free, delivered, expired, queued, waited = room[row, mvno], 0.0, 0.0, 0.0, 0.0
            for age in range(oldest, -1, -1):
                sent = min(queue[row, mvno, age], free)
                left = queue[row, mvno, age] - sent
                free -= sent
                delivered += sent
                waited += sent * age
                if is_last or age == oldest:
                    expired += left
                else:
                    queued += left
                    out.waiting_bits[row, mvno, age + 1] = left
            out.delivered_bits[row, mvno], out.expired_bits[row, mvno] = delivered, expired
            out.queued_bits[row, mvno], out.waited_bit_rounds[row, mvno] = queued, waited


@bare_kernel
def sort_by_age(start: int, stop: int, queue: Array, delivered: Array, sent: Array) -> None:
    """Fill in how much of each age was among the `delivered` bits. `serve` spares itself this."""
    for row in range(start, stop):
        for mvno in range(queue.shape[1]):
            left = delivered[row, mvno]
            for age in range(queue.shape[2] - 1, -1, -1):
                sent[row, mvno, age] = min(queue[row, mvno, age], left)
                left -= sent[row, mvno, age]
