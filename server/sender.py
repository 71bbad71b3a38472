"""Everything that the server publishes: signed, counted and paced."""

import asyncio
import os
import time
from functools import lru_cache

from ..common import wire
from ..common.config import Config
from ..common.frames import FrameCodec
from ..common.keys import KEY_BYTES, Identity
from ..common.link import Link
from ..common.logs import logger
from ..common.sums import MissingFileError, PacketFiles
from ..common.tasks import happens
from .dispatcher import Announce, Dispatcher
from .gate import Session
from .library import Library
from .planner import FramePlan, encode

_POLL_SECONDS = 0.02
_BURST_SECONDS = 0.02  # lets the pacer make up for a sleep that overran
_log = logger("server")


class Sender:
    def __init__(
        self,
        config: Config,
        identity: Identity,
        link: Link,
        dispatcher: Dispatcher,
        library: Library,
        link_rate: float | None,
    ) -> None:
        self._topics, self._identity, self._link = config.topics, identity, link
        self._dispatcher, self._library = dispatcher, library
        self.epoch, self.frame_key = os.urandom(8), os.urandom(KEY_BYTES)
        self._codec = FrameCodec(self.frame_key)
        self._seconds_per_byte = 8 / link_rate if link_rate else 0.0
        self._multicast = lru_cache(4096)(config.topics.multicast)
        self._free_at = 0.0
        self.wake = asyncio.Event()

    def announce_start(self) -> None:
        self._link.send(self._topics.all, self._identity.sign(b"started", self.epoch))

    def reply(self, session: Session, message: wire.Down) -> None:
        payload = session.end.seal(message)
        topic = self._topics.down(session.identity, session.client)
        if isinstance(message, wire.Grants | wire.Directory | wire.Receipt | wire.Refusal):
            self._dispatcher.counters.link_bytes += session.welcome_bytes
            session.welcome_bytes = 0
            self._deliver(topic, payload)
        elif self._link.send(topic, payload) and isinstance(message, wire.Welcome):
            session.welcome_bytes += len(payload)

    async def run(self) -> None:
        with self._library.snapshot.files() as files:
            await self._pump(files)

    async def _pump(self, files: PacketFiles) -> None:
        while True:
            await asyncio.sleep(self._free_at - time.monotonic())  # yields even when unpaced
            await self._link.drained()
            now = time.monotonic()
            item = self._dispatcher.next(now)
            if not isinstance(item, FramePlan):
                files.close()  # between rounds, so that a deleted version frees its room
            if item is None:
                await happens(self.wake, _POLL_SECONDS if self._dispatcher.has_work(now) else None)
            elif isinstance(item, Announce):
                _log.debug("announcing round %d to users %s", item.round.number, item.audience)
                body = wire.encode(item.round.announcement)
                signed = self._identity.sign(b"round" + self.epoch, body)
                self._deliver(self._multicast("round", item.audience), signed)
            else:
                try:
                    payload = self._codec.pack(encode(item, files.read))
                except MissingFileError as error:
                    self._library.discard(error.file)
                except OSError as error:
                    _log.warning("a frame is left to repair: %s", error.strerror)
                else:
                    self._deliver(self._multicast("data", item.audience), payload)

    def _deliver(self, topic: str, payload: bytes | bytearray) -> None:
        if self._link.send(topic, payload):
            self._dispatcher.counters.link_bytes += len(payload)
            start = max(self._free_at, time.monotonic() - _BURST_SECONDS)
            self._free_at = start + (len(topic) + len(payload)) * self._seconds_per_byte
