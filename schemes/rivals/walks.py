"""Walks through the terms that users lack under the consecutive placement."""

from ..candidate import Ring
from ..scheme import Term


def step(ring: Ring, start: int, distance: int, index: int, piece: int = 0) -> Term:
    """Term `index` of the walk from user `start`, whose packet lies `distance` ahead of it."""
    laps, odd = divmod(index, 2)
    user = start + laps * (ring.blind + 1) + odd * distance
    ahead = ring.blind + 1 - distance if odd else distance
    return Term(user % ring.users, piece * ring.users + (user + ahead) % ring.users)


def walk_gain(ring: Ring) -> int:
    """How many successive terms of any walk can share a message."""
    return ring.users // (ring.blind + 1) + (ring.users + 1) // (ring.blind + 1)
