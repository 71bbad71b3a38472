"""Which versions a user may ask for, and whether the nodes have them yet."""

import logging
import os
import time

from ..common import wire
from .access import Access
from .library import Library
from .roster import Roster

_PLACEMENT_SECONDS = 15.0  # how long a request for a new file waits for the nodes to get it


class LibraryStock:
    """The dispatcher's `Stock` on a real site."""

    def __init__(
        self, library: Library, access: Access, roster: Roster, log: logging.Logger
    ) -> None:
        self._library, self._access, self._roster, self._log = library, access, roster, log

    def size(self, user: int, want: wire.Want, begun: bool) -> int | None:
        version = self._library.versions.get(want.file)
        if version is None or (version.retired and want.stripe == 0 and not begun):
            return None
        if not self._access.allows(f"user-{user}", version.name):
            return None
        if not begun:
            resumed = f", from stripe {want.stripe}" if want.stripe else ""
            self._log.info("user %d asks for %s%s", user, os.fsdecode(version.name), resumed)
        return version.size

    def placed(self, file: bytes) -> bool:
        library, now = self._library, time.monotonic()
        if file not in library.placed:
            return file in library.versions and library.versions[file].retired
        generation, listed = library.placed[file]
        waited = now - listed > _PLACEMENT_SECONDS
        return waited or generation <= self._roster.placed_generation(now)

    def cached(self, file: bytes) -> bool:
        listed = self._library.placed.get(file)
        return listed is not None and listed[0] <= self._roster.common_generation
