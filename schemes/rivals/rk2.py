"""RK2, reconstructed: RK1's placement, with MDS rows over XORs of t + 1 terms."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb, gcd

from ..candidate import Candidate, Parts, Ring, candidate
from ..scheme import Message
from .gaps import MDS_USERS, SpacedPackets, compositions, mds_rows, rotations, spaced_count


def rk2(ring: Ring) -> Candidate | None:
    if ring.users > MDS_USERS:
        return None
    pieces = gcd(ring.copies + 1, ring.blind - 1) if ring.blind else 1

    def parts() -> Parts:
        spaced = SpacedPackets(ring, pieces)
        return spaced.placement(), _delivery(ring, spaced, pieces)

    packets, rows = spaced_count(ring), _all_rows(ring)
    load = Fraction(rows, (ring.copies + 1) * packets)
    return candidate("rk2", ring, pieces * packets, load, parts, terms=pieces * rows * ring.users)


def _rows(ring: Ring, widest_gap: int) -> int:
    return min(2 * ring.blind + ring.copies - 1 - widest_gap, ring.users)


def _all_rows(ring: Ring) -> int:
    """The sum of `_rows` over all gap vectors, by inclusion and exclusion on the widest gap."""
    copies, total = ring.copies, ring.blind - 1
    vectors = [comb(left + copies, copies) for left in range(total + 1)]
    rows = _rows(ring, 0) * comb(total + copies, copies)
    for gap in range(1, total + 1):
        if _rows(ring, gap) < _rows(ring, gap - 1):
            wide = range(1, min(total // gap, copies + 1) + 1)
            rows += sum((-1) ** j * comb(copies + 1, j) * vectors[total - j * gap] for j in wide)
    return rows


def _delivery(ring: Ring, spaced: SpacedPackets, pieces: int) -> Iterator[Message]:
    for gaps in compositions(ring.blind - 1, ring.copies + 1):
        turns = rotations(gaps)
        # One vector stands for all its rotations: one that ends in a widest gap.
        if gaps != max(turns, key=lambda turn: turn[::-1]):
            continue
        period = len(set(turns))
        ahead = [sum(gaps[:j]) + j * ring.access for j in range(len(gaps))]
        for first in range(0, pieces, len(gaps) // period):
            symbols = [
                [spaced.term(c + ahead[j], b, first + j // period) for j, b in enumerate(turns)]
                for c in range(ring.users)
            ]
            yield from mds_rows(symbols, _rows(ring, gaps[-1]))
