"""What an earlier release stored still opens, with nothing sealed, pulled or fetched again."""

import shutil
from pathlib import Path

from security.tools import files_under

STORED = Path(__file__).parents[1] / "data/formats"
CONTENT = b"".join(b"line %03d\n" % number for number in range(25))


async def test_a_site_stored_at_format_1_opens_whole(make_site, tmp_path):
    folder, library = shutil.copytree(STORED / "1", tmp_path / "site"), tmp_path / "lines"
    library.mkdir()
    (library / "lines.txt").write_bytes(CONTENT)

    def packets():
        paths = [p for p in files_under(folder) if p.parent.name in ("sealed", "packets")]
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}

    before = packets()
    async with make_site(folder, library, gather=0) as site:
        await site.get(0, "lines.txt")
        status = await site.status()
    assert len(before) == 4 and packets() == before
    assert [path.read_bytes() for path in files_under(site.output(0))] == [CONTENT]
    assert status.unicast_bytes == len(CONTENT) - 2 * 80  # two stripes were there already
    assert status.cache_bytes > 0 == status.repairs
