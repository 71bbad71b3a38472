"""One stripe on its way to one user: what has come, what is lacking, and the decoding. No I/O."""

import hashlib
from collections import defaultdict
from collections.abc import Container, Mapping

import numpy as np

from ..common.frames import Piece
from ..common.rounds import Round
from ..schemes.decoding import Recipe
from ..schemes.gf256 import accumulate
from ..schemes.scheme import Message


class Assembly:
    def __init__(
        self, round_: Round, user: int, recipe: Recipe, messages: Mapping[int, Message]
    ) -> None:
        self.round, self._recipe = round_, recipe
        self.stripe = round_.stripes[round_.place[user]]
        self.readings = round_.readings(user, recipe)
        self.awaited = set(self.readings)  # nodes that may still answer
        self._first_plain = round_.plain_slot(round_.place[user], 0)
        self._packets = round_.scheme.packets
        self._coded = user in round_.coded
        # A message whose terms are all idle is not sent, and counts as zero.
        lengths = ((i, round_.length(round_.addends(terms))) for i, terms in messages.items())
        self._lengths = {index: length for index, length in lengths if length and self._coded}
        self._sources = defaultdict(list)  # the nodes that hold each message's side terms
        for node, reading in self.readings.items():
            for message in reading.messages:
                self._sources[message].append(node)
        self._answers: dict[int, memoryview] = {}
        self._slots: dict[int, memoryview] = {}
        self._fragments: dict[int, dict[int, memoryview]] = defaultdict(dict)
        self._unsolved = list(range(self._packets))

    def add_piece(self, piece: Piece) -> bool:
        """Whether the piece was new and of use."""
        slot, offset, data = piece
        own = 0 <= slot - self._first_plain < self._packets
        length = self.stripe.length if own else self._lengths.get(slot, 0)
        if slot in self._slots or not data or offset + len(data) > length:
            return False
        if len(data) == length:
            self._slots[slot] = data
            return True
        fragments = self._fragments[slot]
        if offset in fragments or sum(map(len, fragments.values())) + len(data) > length:
            return False
        fragments[offset] = data
        if sum(map(len, fragments.values())) == length:
            self._slots[slot] = memoryview(b"".join(fragments[at] for at in sorted(fragments)))
            del self._fragments[slot]
        return True

    def add_answer(self, node: int, answer: memoryview | None) -> None:
        """None means that the node failed."""
        if node in self.awaited and answer is not None:
            self._answers[node] = answer
        self.awaited.discard(node)

    @property
    def complete(self) -> bool:
        while self._unsolved and self._solvable(self._unsolved[-1], self._answers):
            self._unsolved.pop()
        return not self._unsolved

    def lacking(self) -> list[int]:
        """The packets that will be missing even if every awaited node answers."""
        nodes = self.awaited | self._answers.keys()
        return [packet for packet in self._unsolved if not self._solvable(packet, nodes)]

    def start_over(self) -> list[tuple[int, bytes]]:
        """Trust nothing that has come. Returns a hash of what each node answered."""
        evidence = [(node, hashlib.sha256(data).digest()) for node, data in self._answers.items()]
        self._answers, self._slots, self.awaited = {}, {}, set()
        self._fragments.clear()
        self._coded = False
        self._lengths, self._unsolved = {}, list(range(self._packets))
        return evidence

    def decode(self) -> memoryview:
        """The sealed stripe. Call once it is complete."""
        length = self.stripe.length
        cached: dict[int, memoryview] = {}
        parts = {
            index: [self._slots[index][:length]] for index in self._lengths if index in self._slots
        }
        for node, answer in self._answers.items():
            reading, at = self.readings[node], 0
            for rank, item in enumerate(reading.sums):
                data, at = answer[at : at + item.length], at + item.length
                if rank < len(reading.packets):
                    cached[reading.packets[rank]] = data
                elif (message := reading.messages[rank - len(reading.packets)]) in parts:
                    parts[message].append(data)

        sealed = np.empty((self._packets, length), np.uint8)
        for packet, row in enumerate(sealed):
            if whole := self._slots.get(self._first_plain + packet) or cached.get(packet):
                row[:] = np.frombuffer(whole, np.uint8)
                continue
            row[:] = 0
            for message, coefficient in self._recipe.solve[packet]:
                for data in parts.get(message, ()):
                    accumulate(row, np.frombuffer(data, np.uint8), coefficient)
        return sealed.reshape(-1).data

    def _solvable(self, packet: int, nodes: Container[int]) -> bool:
        if self._first_plain + packet in self._slots:
            return True
        if packet in self._recipe.cached:
            return self._recipe.cached[packet] in nodes
        return self._coded and all(
            message in self._slots and all(node in nodes for node in self._sources[message])
            for message, _ in self._recipe.solve[packet]
            if message in self._lengths
        )
