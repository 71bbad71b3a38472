"""Nine users each fetch a different file on a site that runs in this process."""

import asyncio
import os
import tempfile
from pathlib import Path

from ringcast import choose
from ringcast.testbed import Site

SIZE = 300_000


async def main(library: Path) -> None:
    scheme = choose(users=9, access=3, memory="1/9", scheme="cma-nhsdp")
    for user in range(scheme.users):
        (library / f"file-{user}").write_bytes(os.urandom(SIZE))

    async with Site(scheme, library) as site:
        outcomes = await site.deliver((user, f"file-{user}") for user in range(scheme.users))
        status = await site.status()

    print(f"{len(outcomes)} files verified, at load {scheme.load} in theory")
    print(f"on the link: {status.link_bytes / SIZE:.1f} files")
    print(f"uncoded:     {status.uncoded_bytes / SIZE:.1f} files")
    print(f"from caches: {status.cache_bytes / SIZE:.1f} files")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder)))
