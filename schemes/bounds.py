"""Loads that no scheme can beat when K users ask for different files of a library of N = K."""

from collections.abc import Callable
from fractions import Fraction

from .candidate import Ring


def lower_bound(users: int, access: int, memory: Fraction) -> Fraction:
    return max(lower_bounds(users, access, memory).values())


def lower_bounds(users: int, access: int, memory: Fraction) -> dict[str, Fraction]:
    """The cut-set bound holds for any placement; the others when nodes store plain packets."""
    return {
        "cut-set": _cut_set(users, access, memory),
        "ring-order": _between(_ring_order, users, access, memory),
        "all-orders": _between(_all_orders, users, access, memory),
    }


def uncoded_load(users: int, access: int, memory: Fraction) -> Fraction:
    """The least load without coding."""
    return _between(lambda ring: Fraction(ring.blind), users, access, memory)


def _cut_set(users: int, access: int, memory: Fraction) -> Fraction:
    """s neighbours read s+L−1 nodes, and from ⌊N/s⌋ deliveries they decode s·⌊N/s⌋ files."""

    def bound(group: int) -> Fraction:
        return group - min(group + access - 1, users) * memory * users / (users // group)

    # Among groups with one value of ⌊N/s⌋ the bound is convex in s, so only the ends matter.
    largest = {users // deliveries for deliveries in range(1, users + 1)}
    groups = largest | {group % users + 1 for group in largest}
    return max(Fraction(0), *map(bound, groups))


def _ring_order(ring: Ring) -> Fraction:
    """Users take turns in ring order; a packet counts until a user who sees it has had a turn."""
    if ring.copies == 0:
        return Fraction(ring.users)
    arc, longer = divmod(ring.blind, ring.copies)
    return Fraction((arc + 1) * (ring.copies * arc + 2 * longer), 2 * ring.users)


def _all_orders(ring: Ring) -> Fraction:
    """The same argument, averaged over every order of the users."""
    return Fraction(ring.blind, ring.copies * ring.access + 1)


def _between(at: Callable[[Ring], Fraction], users: int, access: int, memory: Fraction) -> Fraction:
    """Each figure is convex in t, so between whole t it follows the straight line."""
    copies, part = divmod(memory * users, 1)
    return (1 - part) * at(Ring(users, access, copies)) + part * at(Ring(users, access, copies + 1))
