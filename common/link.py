"""The connection to the broker: QoS 0, nothing retained, and made again whenever it breaks."""

import asyncio
import contextlib
import math
import os
import socket
from collections import deque
from collections.abc import Callable
from typing import Any

import aiomqtt

from . import limits
from .broker import broker_address, broker_tls, connection_error
from .config import Config
from .logs import logger, quiet
from .tasks import Service, happens, together

_CONNECT_SECONDS = 8
_KEEPALIVE_SECONDS = 10
_OUTBOX_MESSAGES = 20_000
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
if hasattr(socket, "TCP_NOTSENT_LOWAT"):
    # On a thin link, a control message must not queue behind megabytes of frames.
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 256 << 10))


class Link(Service):
    """Entering fails if the broker cannot be reached. After that, it reconnects for ever."""

    def __init__(
        self,
        config: Config,
        broker: str | None,
        filters: list[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None],
    ) -> None:
        self.address = broker_address(config, broker)
        self.connected = False
        self.local_host = ""
        self._tls = broker_tls(config) if self.address.protocol == "mqtts" else None
        self._log = logger(config.identity)
        self._filters, self._on_message, self._on_connect = filters, on_message, on_connect
        self._outbox: deque[tuple[str, bytes | bytearray]] = deque()
        self._outbox_bytes = 0
        self._queued, self._drained, self._ever_connected = (asyncio.Event() for _ in range(3))

    def send(self, topic: str, payload: bytes | bytearray) -> bool:
        """Queue a message. False if it was dropped, as the broker might have done too."""
        full = len(self._outbox) >= _OUTBOX_MESSAGES or self._outbox_bytes > limits.OUTBOX_BYTES
        if not self.connected or full:
            return False
        self._outbox_bytes += len(payload)
        self._outbox.append((topic, payload))
        self._drained.clear()
        self._queued.set()
        return True

    async def drained(self) -> None:
        """Wait until the link is up and the socket has taken all that was queued."""
        await self._drained.wait()

    async def _start(self) -> None:
        self._spawn(self._stay_connected()).add_done_callback(lambda _: self._ever_connected.set())
        await self._ever_connected.wait()
        if self._failed.is_set():
            await self.wait()

    async def __aexit__(self, *exception: object) -> None:
        if self.connected:
            await happens(self._drained, 1)
        await super().__aexit__(*exception)

    async def _stay_connected(self) -> None:
        pause = 0.0
        while True:
            try:
                await self._converse()
            except (aiomqtt.MqttError, TimeoutError) as error:
                if not self._ever_connected.is_set():
                    raise connection_error(self.address, str(error)) from None
                if self.connected:
                    self._log.warning("lost the broker at %s; reconnecting", self.address)
                    pause = 0.0
            finally:
                self.connected = False
                self._outbox.clear()
                self._outbox_bytes = 0
                self._drained.clear()
            pause = min(1.0, 2 * pause + 0.05)
            await asyncio.sleep(pause)

    async def _converse(self) -> None:
        client = self._new_client()
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await client.__aenter__()
                granted = await client.subscribe([(topic, 0) for topic in self._filters])
            if any(getattr(code, "is_failure", False) for code in granted):
                raise aiomqtt.MqttError("it refused a subscription; check its ACL")
            if (connection := _socket_of(client)) is None:
                raise aiomqtt.MqttError("it closed the connection")
            self.local_host = connection.getsockname()[0]
            self.connected = True
            self._log.info("connected to the broker at %s", self.address)
            self._ever_connected.set()
            self._on_connect()
            await together([self._write(client), _until_disconnected(client)])
        finally:
            await _hang_up(client, politely=self.connected)

    async def _write(self, client: aiomqtt.Client) -> None:
        while True:
            while self._outbox:
                topic, payload = self._outbox.popleft()
                self._outbox_bytes -= len(payload)
                await client.publish(topic, payload)
            self._drained.set()
            self._queued.clear()
            await self._queued.wait()

    def _new_client(self) -> aiomqtt.Client:
        deliver = self._deliver

        class Straight(asyncio.Queue[aiomqtt.Message]):
            """Handles each message as it is read, so the socket is the only queue."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item.topic.value, item.payload)

        client = aiomqtt.Client(
            self.address.host,
            self.address.port,
            username=self.address.username,
            password=self.address.password,
            identifier=f"ringcast{os.urandom(7).hex()}",
            logger=quiet("mqtt"),
            queue_type=Straight,
            timeout=math.inf,
            keepalive=_KEEPALIVE_SECONDS,
            tls_context=self._tls,
            socket_options=_SOCKET_OPTIONS,
        )
        _refuse_huge_packets(client)
        client._loop = _CarefulLoop(client)  # type: ignore[assignment]
        _notice_early_hang_up(client)
        return client

    def _deliver(self, topic: str, payload: bytes) -> None:
        if len(payload) <= limits.MESSAGE_BYTES:
            try:
                self._on_message(topic, payload)
            except Exception:
                self._log.exception("could not handle a message")


async def _until_disconnected(client: aiomqtt.Client) -> None:
    await anext(client.messages)  # none is ever queued, so this only raises


# aiomqtt has no public way to do the things below, so they reach for its paho client.


class _CarefulLoop:
    """The event loop as aiomqtt sees it.

    aiomqtt watches its socket one turn late, when it may be closed and its number another's. And
    it connects in a thread, which may succeed after we have given up.
    """

    def __init__(self, client: aiomqtt.Client) -> None:
        self._loop, self._paho = client._loop, client._client
        self.hung_up = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_reader(self, descriptor: int, callback: Callable[[], None]) -> None:
        if self.hung_up:
            self._paho._sock_close()
        elif self._paho.socket():
            self._loop.add_reader(descriptor, callback)

    def add_writer(self, descriptor: int, callback: Callable[[], None]) -> None:
        if self._paho.socket():
            self._loop.add_writer(descriptor, callback)


def _socket_of(client: aiomqtt.Client) -> Any:
    return client._client.socket()


def _refuse_huge_packets(client: aiomqtt.Client) -> None:
    """paho would buffer any packet, up to 256 MB. It asks the socket for the whole at once."""
    receive = client._client._sock_recv

    def bounded(bufsize: int) -> bytes:
        if bufsize > 2 * limits.MESSAGE_BYTES:
            raise ConnectionAbortedError("message too large")
        return receive(bufsize)

    client._client._sock_recv = bounded  # type: ignore[method-assign]


def _notice_early_hang_up(client: aiomqtt.Client) -> None:
    """A broker that rejects our certificate just hangs up, and aiomqtt would wait on."""

    def on_disconnect(*arguments: Any) -> None:
        if not client._connected.done():
            client._connected.set_exception(aiomqtt.MqttError(""))
        elif not client._connected.cancelled():
            client._on_disconnect(*arguments)

    client._client.on_disconnect = on_disconnect


async def _hang_up(client: aiomqtt.Client, politely: bool) -> None:
    try:
        with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await (client.__aexit__(None, None, None) if politely else asyncio.sleep(0))
    finally:
        client._loop.hung_up = True  # type: ignore[attr-defined]
        client._client._sock_close()
        for outcome in (client._connected, client._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio would log it as never retrieved
