"""Headless Chromium, driven through its DevTools protocol."""

import asyncio
import base64
import contextlib
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import aiohttp
import pytest

FLAGS = [
    "--headless",
    "--no-sandbox",  # it would refuse to run as root, and it opens only our own page
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # so the page has no internet
    "--remote-debugging-port=0",
]


class Page:
    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self.errors = []  # exceptions, failed loads and breaches of the security policy

    async def call(self, method, **params):
        number = next(self._numbers)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._socket.receive_json()).get("id") != number:
            logged = message.get("params", {}).get("entry", {})
            if message.get("method") == "Runtime.exceptionThrown" or logged.get("level") == "error":
                self.errors.append(message["params"])
        return message["result"]

    async def open(self, url, width=1440, height=860):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)
        await self.call("Page.navigate", url=url)
        await self.until("document.querySelector('#ring .user')")

    async def value(self, expression):
        answer = await self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    async def until(self, condition):
        async with asyncio.timeout(90):
            while not await self.value(f"Boolean({condition})"):
                await asyncio.sleep(0.1)

    async def each(self, selector, expression="e.textContent"):
        return await self.value(
            f"[...document.querySelectorAll({selector!r})].map(e => {expression})"
        )

    async def click(self, selector, index=0):
        """With the mouse, so it fails if something covers the element."""
        box = (await self.each(selector, "e.getBoundingClientRect().toJSON()"))[index]
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            await self.call(
                "Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at
            )

    async def screenshot(self, path):
        Path(path).write_bytes(
            base64.b64decode((await self.call("Page.captureScreenshot"))["data"])
        )


@contextlib.asynccontextmanager
async def chromium():
    program = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not program:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "Chromium is not installed"
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program, *FLAGS, f"--user-data-dir={profile}", "about:blank"]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
        try:
            note = Path(profile, "DevToolsActivePort")
            async with asyncio.timeout(120):
                while not (note.exists() and note.read_text()):
                    assert process.poll() is None, "Chromium did not start"
                    await asyncio.sleep(0.1)
            url = f"http://127.0.0.1:{note.read_text().split()[0]}/json/new"
            async with aiohttp.ClientSession() as http:
                tab = await (await http.put(url)).json()
                async with http.ws_connect(tab["webSocketDebuggerUrl"], max_msg_size=0) as socket:
                    page = Page(socket)
                    await page.call("Runtime.enable")
                    await page.call("Log.enable")
                    yield page
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
