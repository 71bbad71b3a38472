"""Shares the work between climbs: one for each small ring and each number of pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor, log

import numpy as np

from ..bounds import lower_bound
from ..limits import MAX_PACKETS
from .budget import Budget
from .climb import Climb
from .design import Design
from .products import Product, products

_MOST_PACKETS = 4096
_MOST_TABLE = 4_000_000
"""Limits on a ring that is searched directly: its F, and its cells times its users."""

_PATIENCE = 0.04  # A lane that is this share further from its target gets e times less work.
_PIECE_GAIN = 0.2  # The load is hoped to fall as this power of the number of pieces.


@dataclass
class _Lane:
    product: Product
    copies: list[int]
    """For each piece."""
    fewest: int
    """The lower bound, in base messages."""
    work: int
    climb: Climb | None = None

    @property
    def pieces(self) -> int:
        return len(self.copies)

    def most(self, to_beat: tuple[Fraction, int], users: int) -> int:
        """The most base messages that give a lower load, or the same load at a smaller F."""
        load, packets = to_beat
        most, spare = divmod(load.numerator * self.pieces, load.denominator * self.product.factor)
        return most if spare or self.pieces * users < packets else most - 1

    def may_reach(self, most: int) -> bool:
        return most >= self.fewest and not (self.climb and self.climb.stuck(most))


def designs(
    users: int,
    access: int,
    memory: Fraction,
    max_packets: int,
    to_beat: tuple[Fraction, int],
    seed: int,
    budget: Budget,
) -> Iterator[Design]:
    """Ever better designs, by load and then F, until the budget ends or none can be better."""
    rng = np.random.default_rng([abs(seed), seed < 0])
    lanes = list(_lanes(users, access, memory, max_packets))
    while True:
        targets = [(lane, lane.most(to_beat, users)) for lane in lanes]
        targets = [(lane, most) for lane, most in targets if lane.may_reach(most)]
        if not targets:
            return
        hopes = _hopes(lanes)
        lane, most = min(targets, key=lambda target: _turn(target[0], target[1], hopes))
        start = budget.work
        if lane.climb is None:
            lane.work, lane.climb = 0, Climb(lane.product.users, access, lane.copies, rng, budget)
        design = lane.climb.step(most)
        lane.work += budget.work - start
        if design:
            design = lane.product.grow(design)
            to_beat = design.load, lane.pieces * users
            yield design


def _hopes(lanes: list[_Lane]) -> dict[int, float]:
    """For each product that has been tried, by identity, the messages that one piece would need."""
    hopes: dict[int, float] = {}
    for lane in lanes:
        if lane.climb:
            hopes[id(lane.product)] = lane.climb.cover.messages * lane.pieces ** (_PIECE_GAIN - 1)
    return hopes


def _turn(lane: _Lane, most: int, hopes: dict[int, float]) -> float:
    """The lane with the lowest value goes next."""
    if lane.climb:
        messages = lane.climb.cover.messages
    else:
        messages = max(hopes.get(id(lane.product), 0) * lane.pieces ** (1 - _PIECE_GAIN), most)
    return log(lane.work) + log(messages / most) / _PATIENCE


def _lanes(users: int, access: int, memory: Fraction, max_packets: int) -> Iterator[_Lane]:
    limit = min(max_packets, MAX_PACKETS) // users
    for product in products(users, access, memory * users):
        ring = product.users
        blind = ring - product.copies * access
        full = ceil(ring / access)
        if product.copies >= full:
            continue
        most = min(limit, _MOST_PACKETS // ring, _MOST_TABLE // ring // max(ceil(blind), 1))
        bound = lower_bound(ring, access, product.copies / ring)
        for pieces in _piece_counts(most):
            each, extra = divmod(floor(product.copies * pieces), pieces)
            copies = [each + (piece < extra) for piece in range(pieces)]
            yield _Lane(product, copies, ceil(bound * pieces), 200 * pieces * ring * ring)


def _piece_counts(most: int) -> list[int]:
    """Up to eight are all tried, since a load is a whole number of messages over the count."""
    counts = {*range(1, 9), *(2**power for power in range(12)), *(most * i // 8 for i in range(9))}
    return sorted(count for count in counts if 1 <= count <= most)
