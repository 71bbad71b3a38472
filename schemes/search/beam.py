"""Finds the messages whose cells have the highest total price.

Given a message's users, each picks its packet on its own: any that it lacks and the others all
see. So the search is over sets of users, and holds each member's choice of cells as a bit mask.
Bits are in falling order of price, which makes the best choice the lowest bit. Masks are arrays
of 64-bit words, with the word as the first axis.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .budget import Budget
from .pieces import Stars

Masks = NDArray[np.uint64]
Indices = NDArray[np.intp]
Prices = NDArray[np.float64]

_CALLS = 4_000  # What a handful of numpy calls costs, in array elements.
_SHORTLIST = 3  # Sets priced exactly for each one kept: most are turns of one another.


def heavy_messages(
    stars: Stars, prices: Prices, width: int, budget: Budget
) -> Iterator[tuple[Indices, Indices]]:
    """The `width` best messages of each size from 2 up: their users and cells, one to a column.

    `stars` has a row for each piece. Only cells with a price above zero are used.
    """
    ring = stars.shape[1]
    cells = np.argsort(-prices, kind="stable")[: np.count_nonzero(prices)]
    seen = _seen_from(stars, cells)
    words = len(seen)
    price = np.full(64 * words + 1, -np.inf, np.float32)
    price[: len(cells)] = prices[cells]
    # beside[:, v, u] is seen[:, v − u]: the cells that user u may take in a message with user v.
    beside = sliding_window_view(np.tile(seen, 2)[:, :0:-1], ring, axis=1)[:, ::-1]

    members = np.zeros((1, 1), np.intp)
    choices = beside[:, [0]]  # For each set and each user, in it or not.
    may_join = np.arange(ring)[None] > 0
    while True:
        may_join &= choices.any(0)
        parent, newcomer = np.nonzero(may_join)
        members = np.vstack([members.take(parent, 1), newcomer])
        masks = choices.reshape(words, -1).take(members + parent * ring, 1)
        masks &= seen.take(newcomer - members, 1)
        may_join[parent, newcomer] = fits = masks.any(0).all(0)
        budget.spend(masks.size + choices.size + _CALLS * (len(members) + 8))

        kept = np.flatnonzero(fits)
        ceiling = price.take(_lowest_bit(masks.take(kept, 2))).sum(0)
        kept = kept[np.argsort(-ceiling)[: _SHORTLIST * width]]
        kept = kept[np.unique(_fingerprint(masks.take(kept, 2)), return_index=True)[1]]
        members, bits = _take_turns(members.take(kept, 1), masks.take(kept, 2))
        value = price.take(bits).sum(0)
        best = np.argsort(-value)[: min(width, np.count_nonzero(value > 0))]
        if not len(best):
            return
        members, kept = members.take(best, 1), kept[best]
        yield members, cells[bits.take(best, 1)]

        parent, newcomer = parent[kept], newcomer[kept]
        choices = choices.take(parent, 1) & beside[:, newcomer]
        may_join = may_join[parent]
        may_join[np.arange(len(parent)), newcomer] = False


def _seen_from(stars: Stars, cells: Indices) -> Masks:
    """For each step round the ring, the cells whose packet the user that far on sees."""
    ring = stars.shape[1]
    table = np.zeros((ring, -(-len(cells) // 64) * 64), bool)
    turned = sliding_window_view(np.tile(stars, 2), ring, axis=1)
    table[:, : len(cells)] = turned[cells // ring, cells % ring].T
    table[0, : len(cells)] = True  # A user does not stand in its own way.
    return _packed(table)


def _packed(rows: Stars) -> Masks:
    return np.packbits(rows, axis=1, bitorder="little").view("<u8").T.copy()


def _lowest_bit(masks: Masks) -> NDArray[np.int16]:
    """An empty mask gives the number of bits."""
    zeros = np.bitwise_count(~masks & (masks - np.uint64(1)))
    lowest: NDArray[np.int16] = zeros[-1].astype(np.int16)
    for word in zeros[-2::-1]:
        lowest = word + lowest * (word >> 6)
    return lowest


def _fingerprint(masks: Masks) -> Masks:
    """The same for sets that give their members the same choices, as turns of one set do."""
    mixed = (masks ^ (masks >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    total: Masks = (mixed ^ (mixed >> np.uint64(31))).sum((0, 1))
    return total


def _take_turns(members: Indices, masks: Masks) -> tuple[Indices, Indices]:
    """Each member takes its best cell that is still free, the one with fewest choices first."""
    order, sets = np.argsort(np.bitwise_count(masks).sum(0), 0), np.arange(members.shape[1])
    masks = masks[:, order, sets]
    bits = np.empty_like(members)
    free, all_but = ~np.zeros_like(masks[:, 0]), _all_but(len(masks))
    for member in range(len(members)):
        bits[member] = _lowest_bit(masks[:, member] & free)
        free &= all_but.take(bits[member], 1)
    return members[order, sets], bits


@cache
def _all_but(words: int) -> Masks:
    return ~_packed(np.eye(64 * words + 1, 64 * words, dtype=bool))
