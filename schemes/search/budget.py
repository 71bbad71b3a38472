"""The only part of the search that knows the time."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class OutOfTime(Exception):
    """Unwinds the search from wherever it is."""


class Budget:
    """Choices depend on `work` and never on the clock, so a seed takes one path at any speed."""

    def __init__(self, seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.work = 0
        self._reserve = 0.0
        self._seconds, self._clock, self._start = seconds, clock, clock()
        self.on_step: Callable[[], None] = lambda: None

    @property
    def elapsed(self) -> float:
        return self._clock() - self._start

    @property
    def left(self) -> float:
        return self._seconds - self._reserve - self.elapsed

    @contextmanager
    def unbroken(self) -> Iterator[None]:
        """A step that cannot stop midway. From now on, time is kept back for another like it."""
        start = self.elapsed
        yield
        self._reserve = max(self._reserve, self.elapsed - start)

    def restart(self) -> None:
        self._start = self._clock()

    def spend(self, work: int) -> None:
        """Count a short step, in array elements handled."""
        self.work += work
        self.on_step()
        if self.left <= 0:
            raise OutOfTime
