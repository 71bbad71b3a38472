"""From a ring, a memory and a name to a scheme."""

import os
from fractions import Fraction

from ..errors import InputError
from .candidate import Candidate
from .limits import check_ring, count
from .memory import memory_text, parse_memory
from .reading import read_scheme
from .registry import CONSTRUCTIONS, family
from .scheme import Scheme

PACKETS_PER_USER = 8
"""`auto` keeps F within this many times K, unless it is given another limit."""


def choose(
    users: int | None,
    access: int | None,
    memory: Fraction | str | float | None,
    scheme: str | os.PathLike[str] = "auto",
    *,
    max_packets: int | None = None,
) -> Scheme:
    """The scheme for K users who each read L nodes that each hold `memory` of the library.

    `scheme` is `auto`, a scheme's name, or the path of a scheme file or a delivery array.
    A file brings its own K and memory, and a scheme file its own L, so those may be None.
    """
    return select(users, access, memory, scheme, max_packets=max_packets).build()


def select(
    users: int | None,
    access: int | None,
    memory: Fraction | str | float | None,
    scheme: str | os.PathLike[str] = "auto",
    *,
    max_packets: int | None = None,
) -> Candidate:
    """What `choose` would build."""
    if max_packets is not None and max_packets < 1:
        raise InputError(f"a file needs at least one packet, so the limit cannot be {max_packets}")
    name = scheme.strip().lower().replace("_", "-") if isinstance(scheme, str) else None
    if name is None or name not in ("auto", *CONSTRUCTIONS):
        return _from_file(scheme, users, access, memory, max_packets)
    users, access, memory = given_ring(users, access, memory)
    if name == "auto":
        return best_construction(users, access, memory, max_packets or PACKETS_PER_USER * users)
    return _named(name, users, access, memory, max_packets)


def given_ring(
    users: int | None, access: int | None, memory: Fraction | str | float | None
) -> tuple[int, int, Fraction]:
    """K, L and M/N, all present and in range."""
    if users is None or access is None or memory is None:
        given = {"-K (users)": users, "-L (nodes a user reads)": access, "--memory": memory}
        missing = " and ".join(flag for flag, value in given.items() if value is None)
        raise InputError(f"give {missing}, as in -K 27 -L 3 --memory 5/27")
    check_ring(users, access)
    return users, access, parse_memory(memory, users)


def best_construction(
    users: int, access: int, memory: Fraction, max_packets: int | None
) -> Candidate:
    """The lowest load among the built-in constructions. None allows any F."""
    return min(
        (
            found
            for name in CONSTRUCTIONS
            for found in family(name, users, access)
            if found.memory <= memory and found.packets <= (max_packets or found.packets)
        ),
        key=_rank,
    )


def _rank(found: Candidate) -> tuple[Fraction, int, Fraction]:
    return found.load, found.packets, found.memory


def _named(
    name: str, users: int, access: int, memory: Fraction, max_packets: int | None
) -> Candidate:
    ring = f"K = {users}, L = {access}"
    members = family(name, users, access)
    if not members:
        raise InputError(f"{name} has no scheme for {ring} at any memory; try --scheme auto")
    fitting = [found for found in members if found.memory <= memory]
    if not fitting:
        raise InputError(
            f"{name} does not fit memory {memory_text(memory, users)} at {ring}; "
            f"the nearest memory that fits is {memory_text(members[0].memory, users)}"
        )
    allowed = [found for found in fitting if found.packets <= (max_packets or found.packets)]
    if not allowed:
        least = count(min(found.packets for found in fitting))
        raise InputError(f"{name} needs F = {least} at {ring}, and the limit is {max_packets:,}")
    return min(allowed, key=_rank)


def _from_file(
    path: str | os.PathLike[str],
    users: int | None,
    access: int | None,
    memory: Fraction | str | float | None,
    max_packets: int | None,
) -> Candidate:
    if not os.path.exists(path):
        names = ", ".join(("auto", *CONSTRUCTIONS))
        raise InputError(f"'{path}' is neither a file nor one of the schemes {names}")
    scheme = read_scheme(path, access)
    if users is not None and users != scheme.users:
        raise InputError(f"{path} is for K = {scheme.users}, not K = {users}")
    if memory is not None and parse_memory(memory, scheme.users) < scheme.memory:
        needed = memory_text(scheme.memory, scheme.users)
        raise InputError(f"{path} needs memory {needed}, which is more than {memory}")
    if max_packets is not None and scheme.packets > max_packets:
        raise InputError(f"{path} has F = {scheme.packets:,}, and the limit is {max_packets:,}")
    return Candidate.of(scheme)
