"""State on disk: private, whole or absent, and used by one process at a time."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import RingcastError

STATE_FORMAT = 1


def raise_if_exhausted(error: Exception) -> None:
    """Being out of handles or memory says nothing of a file, so it must not pass for damage."""
    if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
        raise error


def write_private(path: Path, data: bytes, *, durable: bool = True) -> None:
    """Replace `path` in one step with a file that only its owner can read."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)  # a file or link that is there already would keep its mode
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def state_folder(folder: Path) -> Iterator[Path]:
    """Make or reopen a service's state folder, and hold it against other processes."""
    marker = folder / "format"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not marker.exists():
            write_private(marker, b"%d\n" % STATE_FORMAT)
        file = marker.open("rb")
    except OSError as error:
        raise RingcastError(f"cannot keep state in {folder}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RingcastError(f"another process is using {folder}") from None
        found = file.read(16).strip()
        if found.isdigit() and int(found) > STATE_FORMAT:
            raise RingcastError(f"{folder} was written by a later Ringcast: upgrade to use it")
        yield folder
