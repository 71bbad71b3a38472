"""Sums of stored packets: what the server multicasts, and what a node answers."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from ..schemes.gf256 import accumulate
from .wire import FileId, Parser, Record, Small

_CHUNK_BYTES = 128 << 10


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
        parts, size = [], 0
        for at, item in enumerate(self.sums, 1):
            parts.append(add_up(self.stripes, item.addends, 0, item.length, read))
            size += item.length
            if size >= _CHUNK_BYTES or at == len(self.sums):
                yield parts[0] if len(parts) == 1 else memoryview(b"".join(parts))
                parts, size = [], 0


parse_query = Parser[Query](Query)


def add_up(
    stripes: Sequence[Stripe], addends: Sequence[Addend], offset: int, length: int, read: Read
) -> memoryview:
    """`length` bytes of the sum of `addends`, from `offset` on."""
    total = None
    for place, packet, coefficient in addends:
        part = np.empty(max(0, min(length, stripes[place].length - offset)), np.uint8)
        read(stripes[place], packet, offset, part.data)
        if total is None and coefficient == 1 and len(part) == length:
            total = part
            continue
        if total is None:
            total = np.zeros(length, np.uint8)
        accumulate(total, part, coefficient)
    return (np.zeros(length, np.uint8) if total is None else total).data


class MissingFileError(Exception):
    """A file of packets is absent, unreadable or too short."""

    def __init__(self, file: bytes) -> None:
        self.file = file


class PacketFiles:
    """A folder with a file for each version: the same `packets` of every stripe, in order.

    Files stay open until the `with` block ends.
    """

    def __init__(self, folder: Path, packets: Sequence[int], packet_bytes: int) -> None:
        self._folder = os.fspath(folder)
        self._rank = {packet: rank for rank, packet in enumerate(packets)}
        self._stripe_bytes = len(packets) * packet_bytes
        self._open: dict[bytes, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        while self._open:
            os.close(self._open.popitem()[1])

    def read(self, stripe: Stripe, packet: int, offset: int, into: memoryview) -> None:
        start = stripe.number * self._stripe_bytes + self._rank[packet] * stripe.length + offset
        try:
            if stripe.file not in self._open:
                path = f"{self._folder}/{stripe.file.hex()}"
                self._open[stripe.file] = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            whole = os.preadv(self._open[stripe.file], [into], start) == len(into)
        except OSError:
            whole = False
        if not whole:
            raise MissingFileError(stripe.file)
