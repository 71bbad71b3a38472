import sys
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...common.process import run
from ...common.text import printable
from ...errors import RingcastError
from ...testbed.experiment.experiment import Experiment
from ...testbed.experiment.groups import COLUMNS, grouped
from ...testbed.experiment.results import Row
from ..options import AsJson, print_json

SHOWN = "Theory", "Link", "Uncoded", "Caches", "p95 s", "Verified"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The experiment.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the results; FILE-results by default.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Replace earlier results instead of resuming.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file and count its runs.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run real services over a grid of settings. Writes CSV, JSON and an HTML report."""
    experiment = Experiment(file, out, fresh=fresh)
    total = len(experiment.grid.runs)
    for reason in experiment.grid.skipped:
        _note(f"Left out: {reason}")
    _note(f"Runs: {total}, of which {len(experiment.rows)} are done already.")

    def tell(name: str, row: Row) -> None:
        ending = row["error"] or f"{row['verified']} verified in {row['seconds']:.1f} s"
        _note(f"[{len(experiment.rows)}/{total}] {name}: {ending}")

    if not dry_run:
        run(experiment.run(tell))
    if as_json:
        print_json(experiment.results.document())
    elif not dry_run:
        _print_summary(experiment.rows)
        print(f"Loads are in files' worth. Report: {printable(str(experiment.report))}")
    if not dry_run and (failed := sum(bool(row["error"]) for row in experiment.rows)):
        raise RingcastError(f"requests failed in {failed} of {total} runs; see the error column")


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _print_summary(rows: list[Row]) -> None:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in SHOWN:
        table.add_column(title, justify="right", no_wrap=True)
    for group in grouped(rows):
        table.add_row(Text(printable(group.name)), *(COLUMNS[title](group) for title in SHOWN))
    Console().print(table)
