"""Lifetimes: a service owns its tasks and leaves none behind."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

T = TypeVar("T")
_solver = ThreadPoolExecutor(1, "ringcast-solver")


class Service:
    """An async context manager. Subclasses acquire what they need in `_start`."""

    async def _start(self) -> None:
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        self._stack = contextlib.AsyncExitStack()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failed = asyncio.Event()
        try:
            await self._start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_exception: object) -> None:
        try:
            await cancel(self._tasks)
        finally:
            await self._stack.aclose()

    async def wait(self) -> None:
        """Run until cancelled, or raise the error that stopped the service."""
        await self._failed.wait()
        raise self._failure

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._failure: BaseException = error
            self._failed.set()


async def cancel(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel `tasks` and wait until they have ended."""
    running = list(tasks)
    for task in running:
        task.cancel()
    await asyncio.gather(*running, return_exceptions=True)


async def together(work: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Run all of `work` at once. The first failure cancels the rest and is raised as it is."""
    tasks = [asyncio.create_task(item) for item in work]
    try:
        return await asyncio.gather(*tasks)
    except BaseException:
        await cancel(task for task in tasks if not task.cancelling())
        await asyncio.gather(*tasks, return_exceptions=True)
        raise


async def in_thread(work: Callable[..., T], *arguments: Any) -> T:
    """Like `asyncio.to_thread`, but a cancelled caller waits, so no file closes under `work`."""
    future = asyncio.get_running_loop().run_in_executor(None, work, *arguments)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await asyncio.gather(future, return_exceptions=True)
        raise


async def solve(work: Callable[..., T], *arguments: Any) -> T:
    """Run long pure-Python work beside the event loop. More threads would only starve the loop."""
    return await asyncio.get_running_loop().run_in_executor(_solver, work, *arguments)


async def happens(event: asyncio.Event, within: float | None) -> bool:
    """Wait for `event` for at most `within` seconds, then clear it. False on a timeout."""
    try:
        async with asyncio.timeout(within):
            await event.wait()
    except TimeoutError:
        return False
    event.clear()
    return True
