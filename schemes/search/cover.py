"""The covering program for one placement, with its columns generated as they are needed.

Each cell that a user lacks must be in a message, and messages should be few. The prices are the
duals of that LP with an entropy term added. The simplex method's duals jump between corners;
these move smoothly, so they steer the beam better, and each update is a few passes over the pool.
"""

from copy import copy

import numpy as np

from .beam import Indices, Prices, heavy_messages
from .budget import Budget
from .pieces import Stars

SHARPNESS = 40.0
"""The inverse weight of the entropy term."""
_STEPS = 20
_OLD_PER_CELL, _NEW_PER_CELL = 5, 2
_SPARE_CELLS = 48
_JITTER = 0.05
_BEAM_ELEMENTS = 2_000_000


class Cover:
    """Arrays are replaced and never changed in place, so a shallow copy is a snapshot."""

    def __init__(self, stars: Stars, rng: np.random.Generator, budget: Budget) -> None:
        self.stars, self._rng, self._budget = stars, rng, budget
        self.none = stars.size
        """The cell that pads a column. It is never open and has no price."""
        self.open = np.append(~stars, False)
        self.prices: Prices = self.open * 0.2
        self.users: Indices = np.zeros((1, 0), np.intp)
        self.cells: Indices = self.users
        self.amounts: Prices = np.zeros(0)
        """How much of each column the relaxed program takes."""
        self._keys = np.append(rng.integers(2**55, size=self.none), 0)

    @property
    def messages(self) -> float:
        """About how many messages the open cells need."""
        return float(self.amounts.sum())

    @property
    def score(self) -> float:
        """The dual objective. It settles sooner than `messages`, and rewards having choices."""
        return float(self.prices.sum()) - self.messages / SHARPNESS

    def message(self, column: int) -> tuple[tuple[int, int], ...]:
        pairs = zip(self.users[:, column].tolist(), self.cells[:, column].tolist(), strict=True)
        return tuple(sorted(pair for pair in pairs if pair[1] != self.none))

    def generate(self, rounds: int, width: int) -> None:
        """Add the messages that the prices favour, and price again."""
        words = self.open.sum() // 64 + 1
        width = min(width, _BEAM_ELEMENTS // (self.stars.shape[1] * words * 16) + 1)
        for _ in range(rounds):
            jitter = self._rng.uniform(1 - _JITTER, 1 + _JITTER, len(self.prices))
            prices = (self.prices + 1e-3) * self.open * jitter
            self._add(list(heavy_messages(self.stars, prices, width, self._budget)))
            self._settle()

    def without(self, cells: list[int]) -> "Cover":
        """What is left to cover once these cells are served."""
        rest = copy(self)
        rest.open = self.open.copy()
        rest.open[cells] = False
        rest.cells = np.where(rest.open[self.cells], self.cells, self.none)
        rest.prices = self.prices * rest.open
        rest._add([])
        rest._settle()
        return rest

    def with_piece(self, piece: int, stars: Stars) -> "Cover":
        """The cover after one piece has changed, with every column that can be mended."""
        other, ring = copy(self), len(stars)
        other.stars = self.stars.copy()
        other.stars[piece] = stars
        other.open = np.append(~other.stars, False)
        other.prices = np.where(self.open, self.prices, self.prices[self.open].mean()) * other.open

        # Each member that had a cell of this piece keeps it if it can, or else takes another.
        member, column = np.nonzero(self.cells // ring == piece)
        user, own = self.users[member, column], self.cells[member, column] % ring
        spare = self._rng.permutation(np.flatnonzero(~stars))[:_SPARE_CELLS]
        seen = stars[np.add.outer(np.arange(ring), spare) % ring]
        seen[0] = True
        keeps, fits = ~stars[own], np.ones((len(own), len(spare)), bool)
        for users, cells in zip(self.users, self.cells, strict=True):
            step = (users[column] - user) % ring * (cells[column] != self.none)
            keeps &= stars[(own + step) % ring] | (step == 0)
            fits &= seen[step]
            self._budget.spend(fits.size // 8)
        chosen = np.where(keeps, own, spare[(fits * self._rng.random(fits.shape)).argmax(1)])
        other.cells = self.cells.copy()
        other.cells[member, column] = np.where(
            keeps | fits.any(1), piece * ring + chosen, self.none
        )
        for row in range(1, len(other.cells)):
            other.cells[row, (other.cells[:row] == other.cells[row]).any(0)] = self.none
        other._add([])
        other._settle()
        return other

    def _add(self, found: list[tuple[Indices, Indices]]) -> None:
        """Keep the distinct columns of highest price, and each open cell's own best."""
        alone = np.flatnonzero(self.open)[None]
        parts = [(self.users, self.cells), (np.zeros_like(alone), alone), *found]
        height = max(len(users) for users, _ in parts)
        users = np.zeros((height, sum(users.shape[1] for users, _ in parts)), np.intp)
        cells, start = np.full_like(users, self.none), 0
        for some_users, some_cells in parts:
            place = np.s_[: len(some_users), start : start + some_users.shape[1]]
            users[place], cells[place] = some_users, some_cells
            start += some_users.shape[1]

        kept = np.unique(self._keys[cells].sum(0), return_index=True)[1]
        kept = kept[np.argsort(-(self.prices + 1e-6 * self.open)[cells.take(kept, 1)].sum(0))]
        # New columns crowd on the dearest cells. If they pushed out the old, prices would swing.
        old = kept < self.cells.shape[1]
        wanted = old & (np.cumsum(old) <= _OLD_PER_CELL * alone.size + 20)
        wanted |= ~old & (np.cumsum(~old) <= _NEW_PER_CELL * alone.size + 20)
        first = np.full(self.none + 1, len(kept) - 1)
        np.minimum.at(first, cells.take(kept, 1).ravel(), np.tile(np.arange(len(kept)), height))
        wanted[first[alone]] = True
        kept = kept[wanted & (cells.take(kept, 1) != self.none).any(0)]
        self.users, self.cells = users.take(kept, 1), cells.take(kept, 1)

    def _settle(self) -> None:
        """Iterative scaling with momentum: raise the price of what is covered less than once."""
        cells, flat = self.cells, self.cells.ravel()
        largest = (cells != self.none).sum(0).max(initial=1)
        step = self.open / (SHARPNESS * largest)
        spread = np.empty(cells.shape)
        ahead = prices = self.prices
        for index in range(_STEPS):
            spread[:] = self._amounts(ahead)
            covered = np.bincount(flat, spread.ravel(), len(prices))
            last, prices = prices, np.maximum(ahead - step * np.log(covered + 1e-30), 0)
            ahead = prices + index / (index + 3) * (prices - last)
        self.prices, self.amounts = prices, self._amounts(prices)
        self._budget.spend(_STEPS * (cells.size // 2 + 3_000))

    def _amounts(self, prices: Prices) -> Prices:
        amounts: Prices = np.exp(SHARPNESS * np.minimum(prices.take(self.cells).sum(0) - 1, 2))
        return amounts
