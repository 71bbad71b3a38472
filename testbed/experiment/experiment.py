"""An experiment from its file to its report."""

from collections.abc import Callable
from contextlib import aclosing
from pathlib import Path

import msgspec

from ..folders import check_apart, make_writable
from .grid import Grid
from .groups import name_of, varying
from .results import Results, Row
from .runner import carry_out
from .spec import blame, read_spec


class Experiment:
    """Making one checks the file, and reads the rows of an earlier start from `out`."""

    def __init__(self, file: Path, out: Path | None = None, *, fresh: bool = False) -> None:
        spec = read_spec(file)
        with blame(str(file)):
            self.grid = Grid(spec, file.parent)
        self._title = spec.title or file.stem
        self._out = out or Path(f"{file.stem}-results")
        if self.grid.library:
            check_apart(self._out, self.grid.library)
        self.results = Results(self._out, [run.key for run in self.grid.runs], fresh=fresh)
        self.report = self._out / "report.html"

    @property
    def rows(self) -> list[Row]:
        """Those of the finished runs, in the grid's order."""
        done = {row["run"]: row for row in self.results.rows}
        return [done[run.key] for run in self.grid.runs if run.key in done]

    async def run(self, tell: Callable[[str, Row], None] = lambda name, row: None) -> None:
        make_writable(self._out)
        self.results.save()
        self.report.unlink(missing_ok=True)
        axes = varying([msgspec.structs.asdict(run.setting) for run in self.grid.runs])
        try:
            async with aclosing(carry_out(self.grid, self.results)) as rows:
                async for row in rows:
                    tell(name_of(row, axes), row)
        finally:
            if self.rows:
                from .report import report  # matplotlib takes a second to import

                self.results.write(self.report.name, report(self._title, self.grid, self.rows))
