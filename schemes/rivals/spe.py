"""SPE, reconstructed: two copies an even gap apart, and messages of three or four terms."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain

from ..candidate import Candidate, Parts, Ring, candidate
from ..scheme import Message, Term
from .gaps import SpacedPackets, compositions, rotations


def spe(ring: Ring) -> Candidate | None:
    users, access, copies = ring
    if copies != 2 or users % 2 or access < 2:
        return None
    half = ring.blind // 2
    far = max(0, half - access + 1)

    def parts() -> Parts:
        spaced = SpacedPackets(ring, spacings=[(gap,) for gap in range(0, ring.blind + 1, 2)])
        return spaced.placement(), chain(_fours(ring, spaced), _threes(ring, spaced, far))

    in_threes = users * far * (far + 1)
    in_fours = users * half * (half + 1) - in_threes
    packets = users * (half + 1) // 2
    load = Fraction(in_fours // 4 - in_threes // -3, packets)
    return candidate("spe", ring, packets, load, parts, width=4)


def _fours(ring: Ring, spaced: SpacedPackets) -> Iterator[Message]:
    """Serves the terms whose user stands fewer than L − 1 places from a run."""
    for a in range(min(ring.access - 1, ring.blind // 2)):
        rest = ring.blind - 2 * a - 2
        for e in range(0, rest // 2 + 1, 2):
            f = rest - e
            for u in range(ring.users // 2 if e == f else ring.users):
                v = u + a + 1 + ring.access + e
                yield (
                    spaced.term(u, (a, e, a + 1 + f)),
                    spaced.term(u + a + 1, (a + 1 + e, f, a)),
                    spaced.term(v, (a, f, a + 1 + e)),
                    spaced.term(v + a + 1, (a + 1 + f, e, a)),
                )


def _threes(ring: Ring, spaced: SpacedPackets, far: int) -> Iterator[Message]:
    """Serves the rest, whose first gap (a) or last gap (b) has the parity of L."""
    users, access, _ = ring

    def a(user: int, x: int, y: int, z: int) -> Term:
        return spaced.term(user, (2 * x + access, 2 * y, 2 * z + access - 1))

    def b(user: int, x: int, y: int, z: int) -> Term:
        return spaced.term(user, (2 * x + access - 1, 2 * y, 2 * z + access))

    for x, y, z in compositions(far - 1, 3):
        if x == y == z:
            ends = range(users)
            yield from _evenly([a(u, x, x, x) for u in ends], [b(u, x, x, x) for u in ends])
        elif (x, y, z) == min(rotations((x, y, z))):
            for u in range(users):
                near, far_side = u + access + 1, u + 2 * x + 3 * access
                yield a(u, x, y, z), a(near + 2 * x, y, z, x), b(far_side + 2 * y, z, x, y)
                yield a(u, z, x, y), b(near + 2 * z, x, y, z), b(far_side + 2 * z, y, z, x)


def _evenly(a: list[Term], b: list[Term]) -> Iterator[Message]:
    """Three equal gaps: the users of a message stand about a third of the ring apart."""
    users = len(a)
    third = (users + 1) // 3
    if users % 3 == 0:
        yield from (tuple(terms[u::third]) for terms in (a, b) for u in range(third))
        return
    a = [a[i * third % users] for i in range(users)]
    b = [b[(i + 2) * third % users] for i in range(users)]
    for j in range(0, users, 3):
        yield *a[j : j + 2], b[j]
        if rest := (*a[j + 2 : j + 3], *b[j + 1 : j + 3]):
            yield rest
