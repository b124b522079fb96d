"""A serial line on which every read and write has a deadline."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import serial

from drivers.errors import DeviceError

if sys.platform == "win32":
    _FRAMING_REFUSED: tuple[type[Exception], ...] = ()
else:
    import termios

    _FRAMING_REFUSED = (termios.error,)

_PORT_ERRORS = (OSError, ValueError, *_FRAMING_REFUSED)  # SerialException is an OSError
_POLL_S = 0.02
_LONGEST_REPLY = 256


class SilenceError(DeviceError):
    """Nothing at all came back."""


@dataclass(frozen=True)
class Wiring:
    """How a meter's line is set up and framed."""

    baud: int
    seven_even_two: bool = False
    """7 data bits, even parity and 2 stop bits, in place of 8N1."""
    rtscts: bool = False
    command_end: bytes = b"\r"
    reply_end: bytes = b"\n"
    command_gap_s: float = 0.0
    character_gap_s: float = 0.0


def garbled(reply: str | bytes) -> DeviceError:
    return DeviceError(
        f"the reply {reply[:100]!a} makes no sense: check the cable, and that this is the right kind of meter"
    )


class SerialLine:
    """An open port: a device path, a COM name or one of pyserial's URLs."""

    def __init__(self, port: str, wiring: Wiring, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._wiring = wiring
        try:
            try:
                self._port = self._open(port, wiring.seven_even_two)
            except _FRAMING_REFUSED:
                # Virtual ports have no framing, and some refuse to be given one. On a real wire the wrong
                # framing gives nonsense, never a reading.
                self._port = self._open(port, seven_even_two=False)
        except Exception as error:  # pyserial's URL handlers raise all sorts for a mistyped URL
            raise DeviceError(
                f"cannot open the port ({error}): check the cable, that no other program holds the port and "
                "that you may use it. `photometer devices` lists the ports"
            ) from None

    def _open(self, port: str, seven_even_two: bool) -> serial.Serial:
        # Timeouts are set once: changing one later sets the framing again, which some ports refuse.
        return serial.serial_for_url(
            port,
            baudrate=self._wiring.baud,
            bytesize=7 if seven_even_two else 8,
            parity="E" if seven_even_two else "N",
            stopbits=2 if seven_even_two else 1,
            rtscts=self._wiring.rtscts,
            timeout=_POLL_S,
            # RFC 2217 refuses a write timeout; its socket has one of its own.
            write_timeout=None if port.lower().startswith("rfc2217:") else self.timeout_s,
            exclusive=True,
        )

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def send(self, command: str, *, ended: bool = True) -> None:
        """Drop whatever is left of earlier replies, then write. Never flushes, as a flush has no deadline."""
        data = command.encode("ascii") + (self._wiring.command_end if ended else b"")
        self.pause(self._wiring.command_gap_s)
        with _port_faults():
            self._port.reset_input_buffer()
            for piece in [bytes([byte]) for byte in data] if self._wiring.character_gap_s else [data]:
                self._port.write(piece)
                self.pause(self._wiring.character_gap_s)

    def receive(self, complete: Callable[[bytes], bool], timeout_s: float | None = None) -> bytes:
        """Read until the bytes so far are `complete`."""
        wait_s = timeout_s or self.timeout_s
        deadline = time.monotonic() + wait_s
        reply = b""
        while not complete(reply):
            if len(reply) > _LONGEST_REPLY:
                raise garbled(reply)
            late = time.monotonic() > deadline
            with _port_faults():
                byte = self._port.read(1)
            if late and not byte:
                if reply.strip():
                    raise DeviceError(f"the reply broke off after {reply!a}: check the cable")
                raise SilenceError(f"no reply in {wait_s:g} s")
            reply += byte
        return reply

    def receive_line(self, timeout_s: float | None = None) -> str:
        """The next line that is not blank."""
        end = self._wiring.reply_end
        reply = self.receive(lambda data: data.endswith(end) and bool(data.strip()), timeout_s).strip()
        if not (reply.isascii() and reply.decode().isprintable()):
            raise garbled(reply)
        return reply.decode()

    def ask(self, command: str, timeout_s: float | None = None) -> str:
        self.send(command)
        return self.receive_line(timeout_s)

    def close(self) -> None:
        with suppress(*_PORT_ERRORS):
            # Closing waits for unsent bytes, which a meter that is switched off never takes.
            if getattr(self._port, "out_waiting", 0):
                self._port.reset_output_buffer()
        with suppress(*_PORT_ERRORS):
            self._port.close()


@contextmanager
def _port_faults() -> Iterator[None]:
    try:
        yield
    except serial.SerialTimeoutException:
        raise SilenceError("it takes no commands") from None
    except _PORT_ERRORS as error:
        raise DeviceError(f"the port was lost ({error}): plug the meter in again") from None
