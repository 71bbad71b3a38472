"""The other ways to move the same files. Each returns its seconds; the checking is not timed."""

import contextlib
import filecmp
import time
from collections.abc import Iterator
from pathlib import Path

from .lab import ADDRESS, CannotRun, Lab, find

NGINX_PORT, UFTP_PORT = 8080, 1044
NGINX_URL = f"http://{ADDRESS['server']}:{NGINX_PORT}"


def verify(library: Path, out: Path) -> None:
    for source in library.iterdir():
        copy = out / source.name
        if not (copy.exists() and filecmp.cmp(source, copy, shallow=False)):
            raise CannotRun(f"{source.name} did not arrive intact")


@contextlib.contextmanager
def nginx_serving(lab: Lab, library: Path) -> Iterator[None]:
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    config = lab.folder / "nginx.conf"
    config.write_text(
        f"daemon off; user root; worker_processes auto; pid {lab.folder}/nginx.pid; events {{}}\n"
        "http { access_log off; sendfile on; tcp_nodelay on;\n"
        + "".join(f"{kind}_temp_path {lab.folder}/nginx-temp;\n" for kind in kinds)
        + f"server {{ listen {ADDRESS['server']}:{NGINX_PORT}; root {library}; }} }}\n"
    )
    with lab.start("server", "nginx", find("nginx"), "-e", "stderr", "-c", config):
        lab.await_port("server", NGINX_PORT)
        yield


def nginx(lab: Lab, library: Path) -> float:
    """All files at once, each on its own connection."""
    urls = [f"{NGINX_URL}/{file.name}" for file in library.iterdir()]
    parallel = ["--parallel", "--parallel-immediate", "--parallel-max", len(urls)]
    with nginx_serving(lab, library):
        out, start = lab.fresh("out"), time.monotonic()
        saving = ["--remote-name-all", "--output-dir", out]
        lab.run("site", find("curl"), "-sSf", "--noproxy", "*", *parallel, *saving, *urls)
        seconds = time.monotonic() - start
    verify(library, out)
    return seconds


def uftp(lab: Lab, library: Path, mbits: int) -> float:
    """Its best case: one session carries all files, unencrypted, to one receiver at the site."""
    out, files = lab.fresh("out"), sorted(library.iterdir())
    buffer = ["-B", 8 << 20]
    with lab.start("site", "uftpd", find("uftpd"), "-d", "-I", "uplink", "-D", out, *buffer):
        lab.await_port("site", UFTP_PORT)
        receiver = "0x" + "".join(f"{int(part):02X}" for part in ADDRESS["site"].split("."))
        tuning = ["-R", mbits * 1000, "-Y", "none", "-b", 1400, "-r", "0.01:0.01:15", *buffer]
        start = time.time()
        lab.run("server", find("uftp"), "-I", "uplink", "-H", receiver, *tuning, *files)
    verify(library, out)
    return max(file.stat().st_ctime for file in out.iterdir()) - start


def raw_tcp(lab: Lab, size: int) -> float:
    with lab.probe("server", "tcp_source", size) as source:
        source.hear()
        with lab.probe("site", "tcp_sink", size) as sink:
            return float(sink.hear())
