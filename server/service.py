"""The server as a service: joins its parts to the broker, HTTP and the clock."""

import asyncio
import math
import time
from collections.abc import Hashable
from pathlib import Path

import msgspec

from ..common import limits, wire
from ..common.config import Config, StrPath
from ..common.disk import state_folder
from ..common.http import HttpServer
from ..common.keys import Identity
from ..common.link import Link
from ..common.logs import logger
from ..common.rounds import Round
from ..common.status import Status
from ..common.tasks import Service, in_thread, solve
from ..common.text import parse_rate
from ..errors import InputError
from .access import Access
from .audit import audit
from .desk import Desk
from .dispatcher import Dispatcher
from .folder import Folder
from .gate import Gate, Session
from .library import Library
from .origin import Origin
from .planner import Planner
from .roster import Roster
from .sender import Sender
from .snapshot import Snapshot
from .stock import LibraryStock

_WAITING_AUDITS = 64
_FLAPPING_SECONDS = 3.0
_log = logger("server")


class Server(Service):
    """Serves the files in `library` for as long as its `async with` block lasts.

    When idle, it waits up to `gather` seconds after a request for others to code it with.
    `link_rate` is in bits per second. The other arguments override the config.
    """

    def __init__(
        self,
        config: StrPath,
        library: StrPath,
        *,
        broker: str | None = None,
        gather: float = 1.0,
        link_rate: float | str | None = None,
        message_bytes: int | str | None = None,
        listen: str | None = None,
        advertise: str | None = None,
        follow_links: bool = False,
    ) -> None:
        self._config = site = Config(config, "server")
        self._message_bytes = site.size("message_bytes", message_bytes) or 0
        if not limits.SMALLEST_MESSAGE_BYTES <= self._message_bytes <= limits.MESSAGE_BYTES:
            raise InputError("message_bytes must be between 1 KiB and 4 MiB")
        if not 0 <= gather < math.inf:
            raise InputError(f"gather must be a number of seconds, 0 or more, not {gather}")
        self._gather, self._addresses = gather, (listen, advertise)
        self._link_rate = None if link_rate is None else parse_rate(link_rate)
        follow_links = follow_links or site.settings.follow_links
        self._folder = Folder(Path(library), follow_links, [site.path, site.state], _log)
        self._access = Access(site, _log)
        up = [site.topics.up("+")]
        self._link = Link(site, broker, up, self._on_message, self._on_connect)

    @property
    def url(self) -> str:
        """Where `/metrics` and `/healthz` are."""
        return self._http.endpoint.url

    def status(self) -> Status:
        """What a `Monitor` would be told, without going through the broker."""
        return self._desk.status(2, with_names=True)

    async def _start(self) -> None:
        config, scheme = self._config, self._config.scheme
        state = self._stack.enter_context(state_folder(config.state))
        identity = Identity(config.site.secret)
        self._gate = Gate(identity, config.site.members, self._welcome)
        self._node_sessions: dict[int, Session] = {}
        self._told_generation = 0
        self._connected_at = -math.inf
        self._audits: asyncio.Queue[tuple[Round, int, dict[int, bytes]]] = asyncio.Queue()
        snapshot = Snapshot(state, config.site.id, scheme, config.layout)
        self._library = library = Library(
            self._folder, snapshot, self._files_in_use, self._on_library_change, _log
        )
        planner = Planner(scheme)
        # Schemes that need elimination can take long enough for a first round to time out.
        for user in range(scheme.users):
            await solve(planner.needs, user)
        self._roster = Roster(scheme, time.monotonic(), _log)
        self._dispatcher = dispatcher = Dispatcher(
            planner,
            config.layout,
            self._gather,
            self._message_bytes,
            LibraryStock(library, self._access, self._roster, _log),
            self._reply,
            self._queue_audit,
        )
        self._desk = Desk(
            config, library, self._access, self._roster, dispatcher, self._message_bytes
        )
        self._sender = Sender(config, identity, self._link, dispatcher, library, self._link_rate)
        self._origin = Origin(config, identity, library, dispatcher.counters)
        self._http = HttpServer(
            config, self._link, self._origin.routes, self._metrics, *self._addresses
        )
        await self._stack.enter_async_context(self._http)
        await self._stack.enter_async_context(self._link)
        _log.info("serving %s on a ring of %d; HTTP at %s", scheme.name, scheme.users, self.url)
        for work in (library.watch(), self._sender.run(), self._keep_time(), self._run_audits()):
            self._spawn(work)

    def _files_in_use(self) -> set[bytes]:
        return self._dispatcher.files_in_use()

    def _reply(self, session: Hashable, message: wire.Down) -> None:
        assert isinstance(session, Session)
        self._sender.reply(session, message)

    def _on_connect(self) -> None:
        self._desk.url = self.url
        now = time.monotonic()
        if now - self._connected_at < _FLAPPING_SECONDS:
            # Some brokers hang up on a message that is too large. At one connection for each
            # frame, it would take minutes before the users could be told.
            self._dispatcher.skip_frames()
            _log.warning(
                "the broker keeps hanging up: is its limit on message size below %d bytes?",
                self._message_bytes,
            )
        self._connected_at = now
        self._roster.forgive_silence(now)
        for session in self._gate:
            session.heard = now
        self._sender.announce_start()

    def _welcome(self, session: Session, hello: int, refusal: str) -> None:
        sender = self._sender
        frame_key = sender.frame_key if session.role == "user" else bytes(len(sender.frame_key))
        welcome = wire.Welcome(hello, sender.epoch, frame_key, self._message_bytes, refusal)
        sender.reply(session, welcome)

    def _on_message(self, topic: str, payload: bytes) -> None:
        now = time.monotonic()
        admitted = self._gate.admit(topic.rpartition("/")[2], payload, now)
        if admitted is None:
            return
        session, message = admitted
        self._access.refresh()
        match message:
            case wire.Report() if session.role == "user":
                if message.wants and message.directory != self._roster.directory_number:
                    self._sender.reply(session, self._roster.directory(session.index))
                self._dispatcher.report(session, session.index, message, now)
                self._sender.wake.set()
            case wire.Heartbeat() if session.role == "node":
                self._node_sessions[session.index] = session
                self._roster.heartbeat(session.index, message, now)
                if message.call:
                    self._tell_node(session, message.call)
            case wire.Lookup() | wire.Browse() | wire.Inquiry():
                self._take_question(session, message)
            case wire.Bye():
                self._close(session)

    def _take_question(self, session: Session, question: wire.Question) -> None:
        if question.call in session.deferred:
            self._sender.reply(session, wire.Later(question.call))
        elif not self._desk.needs_scan(session, question):
            self._sender.reply(session, self._desk.answer(session, question))
        elif self._gate.may_defer(session):
            session.deferred[question.call] = self._library.rescan(), question
        else:
            self._sender.reply(session, wire.Later(question.call))

    def _on_library_change(self) -> None:
        for session in self._gate:
            for call, (scan, question) in list(session.deferred.items()):
                if scan <= self._library.scans or not self._desk.needs_scan(session, question):
                    del session.deferred[call]
                    self._sender.reply(session, self._desk.answer(session, question))
        if self._told_generation != self._library.generation:
            self._told_generation = self._library.generation
            for session in self._node_sessions.values():
                self._tell_node(session)

    def _tell_node(self, session: Session, call: int = 0) -> None:
        recheck, token = self._roster.recheck(session.index), self._origin.token(session.index)
        generation, origin = self._library.generation, self._http.endpoint
        self._sender.reply(session, wire.Placement(call, generation, recheck, origin, token))

    def _close(self, session: Session) -> None:
        self._gate.close(session)
        self._dispatcher.leave(session)
        if self._node_sessions.get(session.index) is session:
            del self._node_sessions[session.index]
            self._roster.leave(session.index)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            if self._link.connected:
                now = time.monotonic()
                self._roster.tick(now)
                for session in self._gate.silent(now):
                    self._close(session)

    def _queue_audit(self, round_: Round, user: int, evidence: list[tuple[int, bytes]]) -> None:
        if self._audits.qsize() < _WAITING_AUDITS:
            self._audits.put_nowait((round_, user, dict(evidence)))

    async def _run_audits(self) -> None:
        while True:
            round_, user, evidence = await self._audits.get()
            library = self._library
            try:
                damaged, wrong = await in_thread(
                    audit, library.snapshot, library.versions, round_, user, evidence
                )
            except OSError as error:
                _log.warning("cannot audit user %d's stripe: %s", user, error.strerror)
                continue
            for file in damaged:
                library.discard(file)
            for node in wrong:
                self._roster.blame(node, user, time.monotonic())
                if node in self._node_sessions:
                    self._tell_node(self._node_sessions[node])

    def _metrics(self) -> dict[str, float]:
        status, counters = self._desk.status(1), self._dispatcher.counters
        metrics = {f"{name}_total": n for name, n in msgspec.structs.asdict(counters).items()}
        metrics |= {name: getattr(status, name) for name in ("ready", "files", "library_bytes")}
        metrics["requests_waiting"] = sum(user.waiting for user, _ in self._dispatcher.progress())
        for index, node in enumerate(status.nodes):
            metrics[f'node_up{{node="{index}"}}'] = node.state != "down"
        return metrics
