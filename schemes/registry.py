"""Every built-in construction, by name. A new scheme is one function and one line here."""

from collections.abc import Callable

from .candidate import Candidate, Ring
from .nhsdp import cma_nhsdp
from .uncoded import uncoded

Construction = Callable[[Ring], Candidate | None]
"""Gives the scheme that stores exactly t copies, or None where it does not apply."""

CONSTRUCTIONS: dict[str, Construction] = {"cma-nhsdp": cma_nhsdp, "uncoded": uncoded}


def family(name: str, users: int, access: int) -> list[Candidate]:
    """One construction at every t where it applies, in rising order of memory."""
    rings = (Ring(users, access, copies) for copies in range(users + 1))
    full = -(-users // access)
    return [
        found
        for ring in rings
        if (name == "cma-nhsdp" or ring.copies <= full) and (found := CONSTRUCTIONS[name](ring))
    ]
