"""Running a command's main coroutine, so that Ctrl-C and SIGTERM both stop it cleanly."""

import asyncio
import contextlib
import resource
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    """Return what `main` returns. A signal cancels it, and then raises KeyboardInterrupt."""
    _allow_many_sockets()
    try:
        return asyncio.run(_until_signalled(main))
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


async def _until_signalled(main: Coroutine[Any, Any, T]) -> T:
    task = asyncio.create_task(main)
    for number in (signal.SIGINT, signal.SIGTERM):
        # A second signal must not cut the clean-up short.
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: task.cancelling() or task.cancel()
        )
    return await task


def _allow_many_sockets() -> None:
    """One process may hold all the nodes or users of a large ring."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 10240 if hard == resource.RLIM_INFINITY else min(hard, 65536)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
