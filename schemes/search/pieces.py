"""Where the runs of one piece lie: at random, and one move on."""

import numpy as np
from numpy.typing import NDArray

from .design import Runs

Stars = NDArray[np.bool_]


def stars(users: int, access: int, runs: Runs) -> Stars:
    """For each d, whether user f + d sees packet f."""
    seen = np.zeros(users, bool)
    seen[np.add.outer(np.array(runs, int), np.arange(access)) % users] = True
    return seen


def scattered(users: int, access: int, copies: int, rng: np.random.Generator) -> Runs:
    """Runs that do not overlap, unless there are enough to cover the ring.

    The gaps between them are odd where there is room, which measures a few percent better.
    """
    if copies == 0:
        return ()
    blind = max(users - copies * access, 0)
    least, unit = (1, 2) if blind >= copies + 2 else (0, 1)
    spare, earlier = (blind - least * copies) // unit, np.arange(copies - 1)
    # Stars and bars: each way to share the spare units among the gaps is as likely.
    units_before = np.sort(rng.choice(spare + copies - 1, copies - 1, replace=False)) - earlier
    return (0, *(units_before * unit + (earlier + 1) * (access + least)).tolist())


def moved(users: int, access: int, runs: Runs, rng: np.random.Generator) -> Runs:
    """One run, put somewhere else where it overlaps no other."""
    for index in rng.permutation(len(runs)):
        others = runs[:index] + runs[index + 1 :]
        blocked = stars(users, 2 * access - 1, tuple(start - access + 1 for start in others))
        blocked[runs[index]] = True
        if not blocked.all():
            return (*others, int(rng.choice(np.flatnonzero(~blocked))))
    return runs
