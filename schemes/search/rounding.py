"""From the relaxed cover to whole messages: a dive, and HiGHS for the last cells."""

import highspy
import numpy as np

from .budget import Budget
from .cover import Cover

Messages = list[tuple[tuple[int, int], ...]]

_EXACT_CELLS = 18
_SLACK = 0.4  # The entropy term makes `Cover.messages` a little too high.
_BATCH = 24  # Fix one message at a time for each this many still needed.
_ROUNDS = 2


def dive(cover: Cover, most: int, width: int, budget: Budget) -> Messages | None:
    """Whole messages for every open cell, or None once it seems that `most` will not do."""
    fixed: Messages = []
    while cover.open.sum() > _EXACT_CELLS:
        chosen = _surest(cover)
        fixed += chosen
        cover = cover.without([cell for message in chosen for _, cell in message])
        if not cover.open.any():
            return fixed if len(fixed) <= most else None
        cover.generate(_ROUNDS, width)
        if len(fixed) + cover.messages > most + _SLACK + cover.messages / 20:
            return None
    cover.generate(_ROUNDS, width)
    rest = exact(cover, most - len(fixed), budget)
    return None if rest is None else fixed + rest


def _surest(cover: Cover) -> Messages:
    """The disjoint messages that the relaxed program relies on most."""
    reliance = cover.amounts * (cover.cells != cover.none).sum(0)
    chosen: Messages = []
    taken: set[int] = set()
    for column in np.argsort(-reliance)[: int(cover.messages) // _BATCH + 1]:
        message = cover.message(column)
        if taken.isdisjoint(cells := [cell for _, cell in message]):
            chosen.append(message)
            taken.update(cells)
    return chosen


def exact(cover: Cover, most: int, budget: Budget) -> Messages | None:
    """The fewest columns that cover the open cells, if `most` are enough."""
    used = (cover.cells != cover.none).T
    columns = len(used)
    program = highspy.Highs()  # type: ignore[no-untyped-call]
    program.silent()
    program.setOptionValue("presolve", "off")
    program.setOptionValue("mip_max_nodes", 50)
    program.setOptionValue("time_limit", max(budget.left, 0.0))
    program.addRows(cover.none, cover.open[:-1] * 1.0, np.full(cover.none, np.inf), 0, [], [], [])
    rows, sizes, ones = cover.cells.T[used], used.sum(1), np.ones(columns)
    starts = np.cumsum(sizes) - sizes
    program.addCols(columns, ones, 0 * ones, ones, len(rows), starts, rows, np.ones(len(rows)))
    program.run()
    budget.spend(1_000 * len(rows))
    if program.getObjectiveValue() > most + 1e-6:
        return None

    program.changeColsIntegrality(columns, np.arange(columns), np.ones(columns, np.uint8))
    program.setOptionValue("objective_bound", most + 0.5)
    program.run()
    budget.spend(5_000 * len(rows))
    solution = program.getSolution()
    chosen = np.flatnonzero(np.array(solution.col_value) > 0.5).tolist()
    if not solution.value_valid or len(chosen) > most:
        return None
    messages: Messages = []
    served: set[int] = set()
    for column in chosen:
        messages.append(tuple(pair for pair in cover.message(column) if pair[1] not in served))
        served.update(cell for _, cell in messages[-1])
    return [message for message in messages if message]
