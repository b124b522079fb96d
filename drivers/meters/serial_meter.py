"""What the serial meters share: connecting, naming the meter in errors, and starting afresh after a fault."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from drivers.errors import DeviceError, OverRangeError, TooDarkError
from drivers.interfaces import Reading
from drivers.meters.line import SerialLine, SilenceError, Wiring

_QUERY_TIMEOUT_S = 3.0


class SerialMeter(ABC):
    """Connects on first use, and again on the first use after a fault."""

    FAMILY: ClassVar[str]
    WIRING: ClassVar[Wiring]
    MEASURE_TIMEOUT_S: ClassVar[float]
    IF_SILENT: ClassVar[str] = "check that the meter is switched on, and that this is its port"

    def __init__(self, port: str, *, timeout_s: float | None = None) -> None:
        self.timeout_s = timeout_s or self.MEASURE_TIMEOUT_S
        """The longest wait for a measurement."""
        self._port = port
        self._line: SerialLine | None = None
        self._name = ""

    @abstractmethod
    def _set_up(self, line: SerialLine) -> str:
        """Put the meter in a known state, whatever it was left in, and return its name."""

    @abstractmethod
    def _measure(self, line: SerialLine) -> Reading: ...

    def _leave(self, line: SerialLine) -> None:  # noqa: B027
        """Hand the meter back to its own controls, if it has a remote mode."""

    @property
    def name(self) -> str:
        with self._connected():
            return self._name

    def read(self) -> Reading:
        with self._connected() as line:
            return self._measure(line)

    def close(self) -> None:
        if self._line:
            with suppress(DeviceError):
                self._leave(self._line)
        self._drop()

    def _drop(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()

    def _connect(self) -> SerialLine:
        query_s = min(self.timeout_s, _QUERY_TIMEOUT_S)
        if self._line:
            self._line.timeout_s = query_s
            return self._line
        line = self._line = SerialLine(self._port, self.WIRING, query_s)
        try:
            name = self._set_up(line)
        except SilenceError:
            raise
        except DeviceError:
            # What came may have been start-up noise, or the late reply to a command that was given up on.
            line.pause(0.3)
            name = self._set_up(line)
        if self._name not in ("", name):
            raise DeviceError(f"{name} has taken the place of {self._name}: put it back, or start again")
        self._name = name
        return line

    @contextmanager
    def _connected(self) -> Iterator[SerialLine]:
        try:
            yield self._connect()
        except DeviceError as error:
            if not isinstance(error, TooDarkError | OverRangeError):
                self._drop()
            if isinstance(error, SilenceError):
                raise DeviceError(f"{self.FAMILY} on {self._port}: {error}: {self.IF_SILENT}") from None
            raise type(error)(f"{self.FAMILY} on {self._port}: {error}") from None
        except BaseException:
            # After Ctrl-C a reply is still on its way, and must not be taken for the next one.
            self._drop()
            raise
