"""An emulator at the far end of a pty or a loopback socket, with a cable that can misbehave."""

import os
import select
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
import serial.rfc2217


class Wire:
    """`port` is a link that keeps its name when the cable is plugged in again, as udev's do.

    `spoil(command, reply)` gives what is really sent: bytes, and numbers for pauses in seconds.
    """

    def __init__(self, emulator, link):
        self.emulator, self.port = emulator, str(link)
        self.spoil = lambda command, reply: [reply]
        self.plug_in()

    def plug_in(self):
        tty = pytest.importorskip("tty", reason="needs pseudo-terminals")
        self.far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self.far, False)
        Path(self.port).symlink_to(os.ttyname(self._near))
        self._start()

    def _start(self):
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        with suppress(OSError):
            while not self._stop.is_set():
                if select.select([self.far], [], [], 0.005)[0]:
                    if not (data := self.read()):
                        return
                    for command in self.emulator.commands(self._unwrapped(data)):
                        for piece in self.spoil(command, self.emulator.reply_to(command)):
                            self.write(piece) if isinstance(piece, bytes) else time.sleep(piece)

    def read(self):
        return os.read(self.far, 4096)

    def write(self, data):
        os.write(self.far, data)

    def _unwrapped(self, data):
        return data

    def stop_listening(self):
        self._stop.set()
        self._thread.join()

    def unplug(self):
        if Path(self.port).is_symlink():
            self.stop_listening()
            os.close(self.far)
            os.close(self._near)
            Path(self.port).unlink()

    def once(self, wanted, spoil):
        """Spoil the next reply to one command."""
        armed = [True]
        self.spoil = lambda command, reply: (
            spoil(reply) if command == wanted and armed and armed.pop() else [reply]
        )


class SocketWire(Wire):
    """As behind a serial-to-Ethernet converter."""

    SCHEME = "socket"

    def plug_in(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(30)
        self.port = f"{self.SCHEME}://127.0.0.1:{self._listener.getsockname()[1]}"
        self._start()

    def _serve(self):
        with self._listener, self._listener.accept()[0] as connection:
            self.far = connection
            super()._serve()

    def read(self):
        return self.far.recv(4096)

    def write(self, data):
        self.far.sendall(data)

    def unplug(self):
        self.stop_listening()


class TelnetWire(SocketWire):
    """As behind a converter that also takes line settings, which end up in `line`."""

    SCHEME = "rfc2217"
    line = None

    def _unwrapped(self, data):
        if self.line is None:
            self.line = serial.serial_for_url("loop://")
            self._manager = serial.rfc2217.PortManager(self.line, self)
        return b"".join(self._manager.filter(data))
