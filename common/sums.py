"""Sums of stored packets: what the server multicasts, and what a node answers."""

import os
import resource
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..schemes.decoding import recipe
from ..schemes.gf256 import accumulate
from ..schemes.scheme import Scheme
from . import limits
from .disk import raise_if_exhausted
from .wire import FileId, Parser, Record, Small

_CHUNK_BYTES = 1 << 20
Bytes = NDArray[np.uint8]


class Stripe(Record, frozen=True):
    file: FileId
    number: Small
    length: Small  # of each of its packets


Addend = tuple[Small, Small, Small]  # place in a list of stripes, packet, coefficient
Read = Callable[[Stripe, int, int, memoryview], None]  # stripe, packet, offset, buffer to fill


class Sum(Record, frozen=True):
    length: Small  # a shorter packet counts as padded with zeros, and a longer one is cut
    addends: list[Addend]


class Query(Record, frozen=True):
    """A user's request to a node. The answer is the sums, back to back."""

    stripes: list[Stripe]
    sums: list[Sum]

    @property
    def answer_bytes(self) -> int:
        return sum(item.length for item in self.sums)

    def answer(self, read: Read) -> Iterator[memoryview]:
        """The answer in chunks that are worth a system call each."""
        left, used, chunk = self.answer_bytes, 0, np.empty(0, np.uint8)
        for item in self.sums:
            if used + item.length > len(chunk):
                if used:
                    yield chunk[:used].data
                chunk, used = np.empty(max(item.length, min(left, _CHUNK_BYTES)), np.uint8), 0
            add_up(self.stripes, item.addends, 0, chunk[used : used + item.length], read)
            used, left = used + item.length, left - item.length
        if used:
            yield chunk[:used].data


parse_query = Parser[Query](Query)


class QueryFilter:
    """The queries that one node answers.

    Anyone may ask, so a query may cost at most twice what a user of the scheme can need.
    """

    def __init__(self, scheme: Scheme, packets: Sequence[int], packet_bytes: int) -> None:
        self._users, self._packets, self._longest = scheme.users, frozenset(packets), packet_bytes
        sides = _cyclic_sides(scheme) if scheme.cyclic else _entries(scheme.delivery)
        self._most_entries = 2 * (2 * len(packets) + sides)
        room = limits.SMALLEST_QUERY_BYTES + 32 * scheme.users + 8 * self._most_entries
        self.most_bytes = min(limits.QUERY_BYTES, room)

    def parse(self, body: bytes) -> Query | None:
        query = parse_query(body) if len(body) <= self.most_bytes else None
        return query if query and self._fits(query) else None

    def _fits(self, query: Query) -> bool:
        places = len(query.stripes)
        return (
            places <= self._users
            and _entries(item.addends for item in query.sums) <= self._most_entries
            and query.answer_bytes <= limits.ANSWER_BYTES
            and all(item.length <= self._longest for item in query.sums)
            and all(
                place < places and packet in self._packets and 0 < coefficient < 256
                for item in query.sums
                for place, packet, coefficient in item.addends
            )
        )


def _entries(sums: Iterable[Sized]) -> int:
    return sum(1 + len(addends) for addends in sums)


@lru_cache(maxsize=4)  # the nodes in one process share the work
def _cyclic_sides(scheme: Scheme) -> int:
    return _entries(recipe(scheme, 0).cancel.values())


def add_up(
    stripes: Sequence[Stripe], addends: Sequence[Addend], offset: int, total: Bytes, read: Read
) -> None:
    """Fill `total` with the sum of `addends`, from `offset` on."""
    size, started = len(total), False
    scratch = np.empty(size, np.uint8)
    for place, packet, coefficient in addends:
        stripe = stripes[place]
        length = stripe.length - offset
        if not started:
            started = True
            if coefficient == 1 and length >= size:
                read(stripe, packet, offset, total.data)
                continue
            total.fill(0)
        part = scratch if length >= size else scratch[: max(0, length)]
        read(stripe, packet, offset, part.data)
        accumulate(total, part, coefficient)
    if not started:
        total.fill(0)


class MissingFileError(Exception):
    """A file of packets is absent, unreadable or too short."""

    def __init__(self, file: bytes, end: int = 0) -> None:
        self.file, self.end = file, end  # how long the file had to be


class PacketFiles:
    """A folder with a file for each version: the same `packets` of every stripe, in order."""

    def __init__(self, folder: Path, packets: Sequence[int], packet_bytes: int) -> None:
        self._folder = os.fspath(folder)
        self._rank = {packet: rank for rank, packet in enumerate(packets)}
        self._stripe_bytes = len(packets) * packet_bytes
        self._open: dict[bytes, int] = {}
        # Rounds on a large ring touch more files than may be open. Handles are given out lowest
        # first, so keeping only low ones leaves the process half of them, however many read.
        self._first_unkept = resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """A later read opens its file again."""
        while self._open:
            os.close(self._open.popitem()[1])

    def read(self, stripe: Stripe, packet: int, offset: int, into: memoryview) -> None:
        start = stripe.number * self._stripe_bytes + self._rank[packet] * stripe.length + offset
        try:
            if (handle := self._open.get(stripe.file)) is None:
                path = f"{self._folder}/{stripe.file.hex()}"
                handle = self._open[stripe.file] = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            try:
                whole = os.preadv(handle, [into], start) == len(into)
            finally:
                if handle >= self._first_unkept:
                    os.close(self._open.pop(stripe.file))
        except (OSError, OverflowError) as error:
            raise_if_exhausted(error)
            whole = False
        if not whole:
            raise MissingFileError(stripe.file, start + len(into))
