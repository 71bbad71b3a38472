"""Local search over the placement, for one ring and one number of pieces."""

from math import inf

import numpy as np

from .budget import Budget
from .cover import Cover
from .design import Design
from .pieces import moved, scattered, stars
from .rounding import dive

_WIDTH = 50
_DIVE_WIDTHS = 50, 150, 400  # A wider beam is tried when a narrower one has failed.
_FIRST_ROUNDS, _ROUNDS = 4, 3
_SETTLED = 0.985  # A new cover gets first rounds for as long as they cut its score by this.
_HEAT = 0.01  # The harm, in messages, that a move may usually do.
_REACH = 1.02  # A dive's own new columns can win back about this much.


class Climb:
    """Each piece has runs of its own: unlike pieces give a message more cells to choose from."""

    def __init__(
        self, users: int, access: int, copies: list[int], rng: np.random.Generator, budget: Budget
    ) -> None:
        self._users, self._access, self._rng, self._budget = users, access, rng, budget
        self._pieces = tuple(scattered(users, access, count, rng) for count in copies)
        seen = np.array([stars(users, access, runs) for runs in self._pieces])
        self.cover = Cover(seen, rng, budget)
        before = inf
        self.cover.generate(_FIRST_ROUNDS, _WIDTH)
        while self.cover.score < before * _SETTLED:
            before = self.cover.score
            self.cover.generate(_FIRST_ROUNDS, _WIDTH)
        self._refusals = 0
        """Moves refused in a row. The more there are, the more harm a move may do."""
        self._failures = 0
        self._credit = 0
        """Work spent on moves less work spent on dives, which share the time equally."""

    def step(self, most: int) -> Design | None:
        """Try for a design of at most `most` base messages if that is in reach, or else move."""
        start = self._budget.work
        if self._credit < 0 or not self._in_reach(most):
            self._move()
            self._credit = min(self._credit + self._budget.work - start, 0)
            return None
        width = _DIVE_WIDTHS[self._failures % len(_DIVE_WIDTHS)]
        self.cover.generate(_ROUNDS, width)
        messages = dive(self.cover, most, width, self._budget)
        self._credit -= self._budget.work - start
        if messages is None:
            self._failures += 1
            return None
        return Design(self._users, self._access, self._pieces, tuple(messages))

    def stuck(self, most: int) -> bool:
        """A lone run is the same wherever it lies, so no move can help."""
        hopeless = self._failures >= len(_DIVE_WIDTHS) or not self._in_reach(most)
        return hopeless and max(map(len, self._pieces)) < 2

    def _in_reach(self, most: int) -> bool:
        return self.cover.messages <= most * _REACH + 0.05

    def _move(self) -> None:
        """Move one run of a dear piece, and keep the change unless it does harm."""
        rng, pieces = self._rng, self._pieces
        # A piece that everyone sees has no price, so it is never the one.
        dearness = (self.cover.prices + 1e-9 * self.cover.open)[:-1].reshape(len(pieces), -1).sum(1)
        piece = int(np.argmax(dearness * rng.uniform(0.8, 1.2, len(pieces))))
        runs = moved(self._users, self._access, pieces[piece], rng)
        other = self.cover.with_piece(piece, stars(self._users, self._access, runs))
        other.generate(_ROUNDS, _WIDTH)
        self._refusals += 1
        if other.score < self.cover.score + rng.exponential(_HEAT * (1 + self._refusals / 20)):
            self._refusals = 0
            self.cover, self._pieces = other, (*pieces[:piece], runs, *pieces[piece + 1 :])
