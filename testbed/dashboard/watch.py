"""The live view of a demo, which waits for its reader at both ends."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from ...common.tasks import happens
from ...schemes.scheme import Scheme
from ..site import Site
from .service import Dashboard

_DELIVERY_SECONDS = 20
_SLOWEST_RATE = 200_000
_OPENING_SECONDS = 30
_CLOSED_SECONDS = 4.0


class Watch:
    """`tell` is given lines for the reader. Each site in turn is shown at the same address."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._listen = tell, "127.0.0.1:0"

    @staticmethod
    def link_rate(scheme: Scheme, wanted_bytes: int) -> float:
        """Slow enough to see."""
        bits = 8 * wanted_bytes * float(scheme.load) / scheme.users
        return max(_SLOWEST_RATE, bits / _DELIVERY_SECONDS)

    @asynccontextmanager
    async def over(self, site: Site) -> AsyncIterator[None]:
        config = site.config("server")
        async with Dashboard(config, broker=site.broker_url, listen=self._listen) as dashboard:
            self._listen = urlsplit(dashboard.url).netloc
            self._tell(f"Open {dashboard.url} to start the delivery, or wait {_OPENING_SECONDS} s.")
            await happens(dashboard.watched, _OPENING_SECONDS)
            yield
            self._tell("Delivered. Close the page, or press Ctrl-C, to go on.")
            try:
                while time.monotonic() - dashboard.visited_at < _CLOSED_SECONDS + dashboard.period:
                    await asyncio.sleep(0.2)
            except asyncio.CancelledError:
                if task := asyncio.current_task():
                    task.uncancel()
