"""Progress through named phases, on standard error: bars on a terminal, and lines elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from ..common.text import printable


@contextmanager
def phases(show: Callable[[int], str]) -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function of the phase, the amount done and its total. `show` words an amount."""
    console = Console(stderr=True)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(24),
        TextColumn("{task.fields[amount]}", markup=False),
        TimeElapsedColumn(),
        console=console,
    )
    tasks: dict[str, TaskID] = {}

    def update(phase: str, done: int, total: int) -> None:
        if phase not in tasks:
            tasks[phase] = bars.add_task(printable(phase), amount="")
            if not console.is_terminal:
                console.out(f"{printable(phase)}: {show(total)}", highlight=False)
        amount = f"{show(done)} of {show(total)}"
        bars.update(tasks[phase], completed=done, total=total, amount=amount)

    if console.is_terminal:
        with bars:
            yield update
    else:
        yield update
