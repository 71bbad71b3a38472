"""Answers to questions about the library: lookups, listings and status."""

import bisect
import itertools
import os

import msgspec

from ..common import wire
from ..common.config import Config
from ..common.status import Status
from .access import Access
from .dispatcher import Dispatcher
from .gate import Session
from .library import Library
from .roster import Roster

_LISTED_OVERHEAD = 48
_PAGE_BYTES = 64 << 10
_LARGEST = 2**63 - 1  # members report some of the counts, and a sum must still fit the wire


class Desk:
    def __init__(
        self,
        config: Config,
        library: Library,
        access: Access,
        roster: Roster,
        dispatcher: Dispatcher,
        message_bytes: int,
    ) -> None:
        self._scheme, self._layout = config.scheme, config.layout
        self._library, self._access = library, access
        self._roster, self._dispatcher = roster, dispatcher
        self._page_bytes = min(_PAGE_BYTES, message_bytes - 128)
        self._packets_held = [len(self._scheme.stored(k)) for k in range(self._scheme.users)]
        self.url = ""

    def needs_scan(self, session: Session, question: wire.Question) -> bool:
        """Whether the answer could differ after a look at the folder."""
        match question:
            case wire.Lookup(names=names):
                # A denied name takes the same path as an unknown one, so time tells nothing.
                return any(
                    not self._access.allows(session.identity, name) or self._library.outdated(name)
                    for name in names
                )
            case wire.Browse(after=after):
                return not after
            case wire.Inquiry(rescan=rescan):
                return rescan

    def answer(self, session: Session, question: wire.Question) -> wire.Down:
        match question:
            case wire.Lookup(call=call, names=names):
                return wire.Grants(call, [self._grant(session, name) for name in names])
            case wire.Browse():
                return self._listing(session, question)
            case wire.Inquiry(call=call, detail=detail):
                return wire.Overview(call, self.status(detail, session.role == "server"))

    def status(self, detail: int, with_names: bool = False) -> Status:
        library, roster = self._library, self._roster
        sizes = [v.size for v in map(library.versions.get, library.placed) if v]
        one_packet = sum(self._layout.stored_bytes(size, 1) for size in sizes)
        nodes = [
            roster.status(node, library.generation, held * one_packet)
            for node, held in enumerate(self._packets_held)
        ]
        placed = all(roster.holds_share(node, library.generation) for node in range(len(nodes)))
        counters = msgspec.structs.replace(
            self._dispatcher.counters,
            cache_bytes=min(_LARGEST, self._dispatcher.counters.cache_bytes),
        )
        # The error may quote a pattern, and so a name.
        rules = self._access.problem if with_names else self._access.problem.partition(":")[0]
        status = Status(
            **msgspec.structs.asdict(counters),
            ready=placed and not library.busy and not library.problem,
            files=len(library.current),
            library_bytes=sum(version.size for version in library.current.values()),
            held_bytes=min(_LARGEST, sum(node.held_bytes for node in nodes)),
            share_bytes=sum(node.share_bytes for node in nodes),
            problem=library.problem or rules,
            url=self.url,
            nodes=nodes if detail >= 1 else [],
        )
        if detail >= 2:
            status.last_round = self._dispatcher.last_round
            for progress, file in self._dispatcher.progress():
                version = library.versions.get(file) if with_names else None
                name = os.path.basename(version.name).decode(errors="replace") if version else ""
                status.users.append(msgspec.structs.replace(progress, file=name))
        return status

    def _grant(self, session: Session, name: bytes) -> wire.Grant | None:
        version = self._library.current.get(name)
        if version is None or not self._access.allows(session.identity, name):
            return None
        return wire.Grant(version.file, version.size, version.sha256, version.key)

    def _listing(self, session: Session, question: wire.Browse) -> wire.Listing:
        names = self._library.names
        start = max(
            bisect.bisect_left(names, question.prefix), bisect.bisect_right(names, question.after)
        )
        files: list[wire.Listed] = []
        room = self._page_bytes
        for name in itertools.islice(names, start, None):
            if not name.startswith(question.prefix):
                break
            if grant := self._grant(session, name):
                room -= len(name) + _LISTED_OVERHEAD
                if room < 0 and files:
                    return wire.Listing(question.call, files, more=True)
                files.append(wire.Listed(name, grant.size, grant.sha256))
        return wire.Listing(question.call, files, more=False)
