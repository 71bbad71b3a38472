"""The best schemes that the search has found, shipped so that `auto` has them at once.

An entry keeps the runs of each piece and the users of each base message, as bit masks in hex.
Which cell each user takes follows from those, by bipartite matching.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from importlib.resources import files
from typing import NamedTuple

from ...errors import InputError
from ..scheme import Scheme
from .design import Design

HEADING = "ringcast catalogue,1\nusers,access,copies,runs,audiences\n"


class Entry(NamedTuple):
    users: int
    access: int
    copies: int
    """The t that it was found for. It may use less."""
    runs: tuple[int, ...]
    audiences: tuple[int, ...]

    @classmethod
    def of(cls, design: Design, copies: int) -> "Entry":
        runs = (_mask(start % design.users for start in runs) for runs in design.pieces)
        audiences = (_mask(user for user, _ in message) for message in design.messages)
        return cls(design.users, design.access, copies, tuple(runs), tuple(audiences))

    @property
    def packets(self) -> int:
        return self.users * len(self.runs)

    @property
    def load(self) -> Fraction:
        return Fraction(len(self.audiences), len(self.runs))

    def scheme(self) -> Scheme:
        users, access = self.users, self.access
        pieces = tuple(tuple(_bits(runs)) for runs in self.runs)
        # Each piece's stars are laid down twice, so that a shift turns all pieces at once.
        stars = lacking = 0
        for piece, runs in enumerate(pieces):
            seen = _mask((start + step) % users for start in runs for step in range(access))
            stars |= (seen | seen << users) << 2 * users * piece
            lacking |= (seen ^ (1 << users) - 1) << 2 * users * piece
        places, choices = [], []
        for index, audience in enumerate(self.audiences):
            for user in _bits(audience):
                cells = lacking
                for other in _bits(audience ^ 1 << user):
                    cells &= stars >> (other - user) % users
                places.append((index, user))
                choices.append(cells)
        messages: list[list[tuple[int, int]]] = [[] for _ in self.audiences]
        for bit, place in _match(choices).items():
            index, user = places[place]
            messages[index].append((user, bit // (2 * users) * users + bit % users))
        return Design(users, access, pieces, tuple(tuple(sorted(m)) for m in messages)).scheme()


def shipped() -> str:
    return (files(__package__) / "catalogue.csv").read_text("ascii")


def loads(text: str, prefix: str = "") -> list[Entry]:
    """The entries whose lines begin with `prefix`."""
    if not text.startswith(HEADING):
        raise InputError(f"a catalogue must begin with the line '{HEADING.splitlines()[0]}'")
    lines = text.removeprefix(HEADING).splitlines()
    return [_entry(line) for line in lines if line and line.startswith(prefix)]


def dumps(entries: Iterable[Entry]) -> str:
    return HEADING + "".join(
        f"{entry.users},{entry.access},{entry.copies},{_hex(entry.runs)},{_hex(entry.audiences)}\n"
        for entry in sorted(entries, key=lambda entry: (*entry[:3], entry.packets))
    )


def _entry(line: str) -> Entry:
    try:
        users, access, copies, *masks = line.split(",")
        runs, audiences = (tuple(int(mask, 16) for mask in field.split(" ")) for field in masks)
        return Entry(int(users), int(access), int(copies), runs, audiences)
    except ValueError:
        raise InputError(f"the catalogue has a damaged line: {line[:40]}") from None


def _hex(masks: Iterable[int]) -> str:
    return " ".join(f"{mask:x}" for mask in masks)


def _mask(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in set(bits))


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def _match(choices: list[int]) -> dict[int, int]:
    """A largest matching, from bit to the index of a mask that has it, by augmenting paths."""
    holders: dict[int, int] = {}

    def seat(place: int, tried: set[int]) -> bool:
        for bit in sorted(_bits(choices[place]), key=holders.__contains__):
            if bit not in tried:
                tried.add(bit)
                if bit not in holders or seat(holders[bit], tried):
                    holders[bit] = place
                    return True
        return False

    for place in range(len(choices)):
        seat(place, set())
    return holders
