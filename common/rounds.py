"""A round's announcement, and what the server and each user work out from it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..schemes.decoding import Recipe
from ..schemes.scheme import Scheme, Term
from .sums import Addend, Query, Stripe, Sum
from .wire import Parser, Record, Small


class Seat(Record, frozen=True):
    """One stripe in a round, and who gets it."""

    stripe: Stripe
    plain: bool  # multicast as it is, and left out of the scheme's messages
    riders: list[tuple[Small, Small]]  # user, ticket


class Announcement(Record, frozen=True):
    number: Small
    seats: list[Seat]


parse_announcement = Parser[Announcement](Announcement)


@dataclass
class Reading:
    """What one user reads from one node: its own packets, then a sum for each of `messages`."""

    packets: list[int] = field(default_factory=list)
    messages: list[int] = field(default_factory=list)
    sums: list[Sum] = field(default_factory=list)


class Round:
    def __init__(self, scheme: Scheme, announcement: Announcement) -> None:
        self.scheme = scheme
        self.announcement = announcement
        self.number, self.seats = announcement.number, announcement.seats
        self.stripes = [seat.stripe for seat in self.seats]
        self.place = {user: at for at, seat in enumerate(self.seats) for user, _ in seat.riders}
        self.coded = {user: at for user, at in self.place.items() if not self.seats[at].plain}

    def plain_slot(self, place: int, packet: int) -> int:
        """The scheme's messages take the first slots. Every packet of every seat follows."""
        return self.scheme.message_count + place * self.scheme.packets + packet

    def addends(self, terms: Iterable[Term]) -> list[Addend]:
        """`terms` without those of users who are idle or served plainly."""
        coded = self.coded
        return [(coded[user], packet, factor) for user, packet, factor in terms if user in coded]

    def length(self, addends: Iterable[Addend]) -> int:
        return max((self.stripes[place].length for place, _, _ in addends), default=0)

    def readings(self, user: int, recipe: Recipe) -> dict[int, Reading]:
        place = self.place[user]
        own_length = self.stripes[place].length
        readings: dict[int, Reading] = defaultdict(Reading)
        for packet, node in sorted(recipe.cached.items()):
            readings[node].packets.append(packet)
            readings[node].sums.append(Sum(own_length, [(place, packet, 1)]))
        for message, terms in sorted(recipe.cancel.items()) if user in self.coded else ():
            by_node = defaultdict(list)
            for addend in self.addends(terms):
                by_node[recipe.cached[addend[1]]].append(addend)
            for node, addends in by_node.items():
                readings[node].messages.append(message)
                readings[node].sums.append(Sum(min(own_length, self.length(addends)), addends))
        return dict(readings)

    def query(self, reading: Reading) -> Query:
        return Query(self.stripes, reading.sums)
