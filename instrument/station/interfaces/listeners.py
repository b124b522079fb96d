"""The three ways in, served by one event loop in a thread of its own."""

import asyncio
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from drivers.errors import InputError
from instrument.station.interfaces import modbus, tcp
from instrument.station.interfaces.access import Access
from instrument.station.interfaces.guarded import http_server
from instrument.station.interfaces.plc import Handshake
from instrument.station.interfaces.web import make_app
from instrument.station.station import Station

Conversation = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@contextmanager
def bound(host: str, ports: Mapping[str, int | None]) -> Iterator[dict[str, socket.socket]]:
    """A listening socket for each of "tcp", "http" and "modbus" that has a port; 0 picks a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with ExitStack() as stack:
        sockets = {}
        for name, port in ports.items():
            if port is None:
                continue
            try:
                sockets[name] = stack.enter_context(socket.create_server((host, port), family=family))
            except OSError as error:
                raise InputError(
                    f"cannot listen on port {port} of {host} ({error.strerror}): "
                    f"check --host, or choose another --{name}-port"
                ) from error
            # Connections inherit these: answers go at once, and a peer that lost power is noticed.
            sockets[name].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sockets[name].setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        yield sockets


@contextmanager
def serving(station: Station, access: Access, sockets: Mapping[str, socket.socket]) -> Iterator[None]:
    """Answers until the block ends, and then sends the answers that are still owed."""
    http = http_server(make_app(station, access))
    conversations: dict[str, Conversation] = {
        "tcp": partial(tcp.converse, station),
        "modbus": partial(modbus.converse, Handshake(station)),
    }

    async def serve() -> None:
        servers = [
            await asyncio.start_server(partial(_attend, access, converse), sock=sockets[name])
            for name, converse in conversations.items()
            if name in sockets
        ]
        try:
            await http.serve([sockets["http"]])
        finally:
            station.device_queue.stop()
            for server in servers:
                server.close()

    def run() -> None:
        # Windows' default loop closes a port for good when a client resets while it is being accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="listeners", daemon=True)
    thread.start()
    try:
        yield
    finally:
        http.should_exit = True
        thread.join(10)


async def _attend(
    access: Access, converse: Conversation, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    try:
        peer = writer.get_extra_info("peername")
        if peer and access.admits(peer[0]):
            # A client that has vanished, or a station that is stopping, ends the conversation quietly.
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                await converse(reader, writer)
    finally:
        writer.close()
