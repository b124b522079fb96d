"""A full-screen window on one monitor, pixel for pixel.

The window lives in a process of its own. There it keeps answering the desktop during a long exposure, can be
driven from any thread, and cannot take the measurement down with it when the desktop goes away.
"""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drivers.displays.patterns import SETTLE_S, drive_levels
from drivers.errors import DeviceError
from drivers.interfaces import Panel

_TIMEOUT_S = 30.0


class _WindowProcess:
    def __init__(self, *arguments: int) -> None:
        program = Path(__file__).with_name("window_process.py")
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(program), *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # Ctrl-C goes to a whole process group, and a station must still finish the panel in hand.
            # The window ends with its input, so it is not left behind.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def _talk(self, data: bytes) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):  # if it has ended, its last line says why
            self._process.stdin.write(data)
            self._process.stdin.flush()
        for line in self._process.stdout:
            if line.startswith(b"{"):  # graphics drivers print here too
                return dict(json.loads(line))
        return {"error": "it ended unexpectedly: check the desktop and the monitor's cable"}

    def exchange(self, data: bytes, timeout_s: float) -> dict[str, Any]:
        # A pipe has no timeout on Windows, so a thread does the waiting.
        with ThreadPoolExecutor(1) as pool:
            try:
                answer = pool.submit(self._talk, data).result(timeout_s)
            except TimeoutError:
                self._process.kill()
                answer = {"error": f"it did not answer in {timeout_s:g} s: check the desktop"}
            except BaseException:
                self._process.kill()
                raise
        if "error" in answer:
            raise DeviceError(f"the pattern window: {answer['error']}")
        return answer

    def close(self) -> None:
        try:
            self._process.communicate(timeout=2)
        except (subprocess.TimeoutExpired, OSError):
            self._process.kill()
            self._process.wait()


def monitor_sizes() -> list[tuple[int, int]]:
    """Width and height of each monitor, in the order of their numbers. Opens no window."""
    process = _WindowProcess()
    try:
        return [(width, height) for width, height in process.exchange(b"", _TIMEOUT_S)["monitors"]]
    finally:
        process.close()


class WindowDisplay:
    """Opens at once, and again on the first pattern after a fault."""

    def __init__(
        self, monitor: int, panel: Panel, *, settle_s: float = SETTLE_S, timeout_s: float = _TIMEOUT_S
    ) -> None:
        self.panel = panel
        self.timeout_s = timeout_s
        self._monitor = monitor
        self._settle_s = settle_s
        self._process: _WindowProcess | None = None
        self._send(b"")

    def _send(self, data: bytes) -> None:
        try:
            if not self._process:
                self._process = _WindowProcess(self._monitor, self.panel.width_px, self.panel.height_px)
                self._process.exchange(b"", self.timeout_s)
            if data:
                self._process.exchange(data, self.timeout_s)
        except BaseException:
            self.close()
            raise

    def show(self, image: NDArray[Any]) -> None:
        self._send(drive_levels(image, self.panel).tobytes())
        time.sleep(self._settle_s)

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            process.close()
