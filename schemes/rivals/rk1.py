"""RK1, reconstructed: every spacing of runs, and D MDS rows for each pattern of gaps."""

from fractions import Fraction

from ..candidate import Candidate, Parts, Ring, candidate
from .gaps import MDS_USERS, SpacedPackets, compositions, mds_rows, spaced_count


def rk1(ring: Ring) -> Candidate | None:
    users, blind = ring.users, ring.blind
    if users > MDS_USERS:
        return None

    def parts() -> Parts:
        spaced = SpacedPackets(ring)
        return spaced.placement(), (
            row
            for gaps in compositions(blind - 1, ring.copies + 1)
            for row in mds_rows([[spaced.term(user, gaps)] for user in range(users)], blind)
        )

    packets = spaced_count(ring)
    load = Fraction(blind**2, users)
    return candidate("rk1", ring, packets, load, parts, terms=packets * blind**2)
