"""Schemes for a large ring from schemes for a small one.

A ring of K·q users is read as q blocks of K, and user or offset `a + K·b` as place a of block b.
"""

from collections.abc import Iterator
from fractions import Fraction
from math import prod
from typing import NamedTuple

from .design import Design, Runs


class Product(NamedTuple):
    """A small ring, and the steps that grow its schemes to the ring that was asked for."""

    users: int
    copies: Fraction
    """The t that the small ring may use."""
    pairings: tuple[int, ...] = ()
    repeats: int = 1

    @property
    def factor(self) -> int:
        """How many base messages each one of the small ring becomes."""
        return prod(blocks // 2 for blocks in self.pairings) * self.repeats

    def grow(self, design: Design) -> Design:
        for blocks in self.pairings:
            design = paired(design, blocks)
        return repeated(design, self.repeats)


def products(users: int, access: int, copies: Fraction) -> list[Product]:
    """The ring itself, and each smaller one that can grow into it and is not plainly worse."""
    found = [
        product
        for repeats in _divisors(users)
        for product in _unpaired(Product(users // repeats, copies / repeats, (), repeats), access)
    ]
    found.sort(key=lambda product: (product.factor, -product.copies))
    most: dict[int, Fraction] = {}
    kept = []
    for product in found:
        if product.copies > most.get(product.users, Fraction(0)):
            most[product.users] = product.copies
            kept.append(product)
    return kept


def _unpaired(product: Product, access: int) -> Iterator[Product]:
    if product.copies < 1 and product.factor > 1:
        return
    yield product
    for blocks in _divisors(product.users):
        users = product.users // blocks
        if blocks > 2 and users > access:
            copies = (product.copies - len(range(0, users, access))) / (blocks - 1)
            if copies >= 1:
                pairings = blocks, *product.pairings
                yield from _unpaired(Product(users, copies, pairings, product.repeats), access)


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]


def repeated(design: Design, blocks: int) -> Design:
    """The same runs in every block: the same memory and gain."""
    users = design.users
    starts = range(0, users * blocks, users)
    pieces = tuple(_in_blocks(runs, starts) for runs in design.pieces)
    messages = tuple(
        tuple((user, cell // users * users * blocks + cell % users + start) for user, cell in base)
        for base in design.messages
        for start in starts
    )
    return Design(users * blocks, design.access, pieces, messages)


def paired(design: Design, blocks: int) -> Design:
    """Twice the gain, for one block full of stars: a level of the paper's Construction 2.

    A message goes to its users and to those b blocks on. The first want packets b blocks behind
    their own and the second b blocks ahead, so that each finds the other's in the block of stars.
    """
    users, ring = design.users, design.users * blocks
    # Each piece is turned to begin with a run, so that no run leaves its block.
    turns = [runs[0] for runs in design.pieces]
    pieces = tuple(
        (
            *range(0, users, design.access),
            *_in_blocks(tuple((start - turn) % users for start in runs), range(users, ring, users)),
        )
        for runs, turn in zip(design.pieces, turns, strict=True)
    )

    def moved(cell: int, start: int) -> int:
        return cell // users * ring + (cell - turns[cell // users]) % users + start

    def both(base: tuple[tuple[int, int], ...], start: int) -> tuple[tuple[int, int], ...]:
        behind = tuple((user, moved(cell, ring - start)) for user, cell in base)
        ahead = tuple((user + start, moved(cell, start)) for user, cell in base)
        return behind if 2 * start == ring else behind + ahead

    starts = range(users, ring // 2 + 1, users)
    messages = tuple(both(base, start) for base in design.messages for start in starts)
    return Design(ring, design.access, pieces, messages)


def _in_blocks(runs: Runs, starts: range) -> Runs:
    return tuple(start + run for start in starts for run in runs)
