"""A user's command shows each pattern: adb for a phone, or a pattern generator's own tool."""

import os
import shlex
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from numpy.typing import NDArray

from drivers.displays.pattern_files import PatternFiles
from drivers.displays.patterns import SETTLE_S, drive_levels
from drivers.errors import DeviceError, InputError
from drivers.interfaces import Panel


def _words(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape = ""  # a backslash is part of a path
    try:
        words = list(lexer)
    except ValueError as error:
        raise InputError(f"cannot read the display command {command!r}: {str(error).lower()}") from None
    if not words:
        raise InputError("the display command is empty: write it as command:PROGRAM {file}")
    return words if any("{file}" in word for word in words) else [*words, "{file}"]


class CommandDisplay:
    """Runs `command` in `folder`, without a shell, with {file} replaced by the path of a PNG."""

    def __init__(
        self, command: str, panel: Panel, folder: Path, *, settle_s: float = SETTLE_S, timeout_s: float = 30.0
    ) -> None:
        self.panel = panel
        self._words = _words(command)
        if (folder / self._words[0]).is_file():
            self._words[0] = str((folder / self._words[0]).absolute())
        self._folder = folder
        self._settle_s = settle_s
        self._timeout_s = timeout_s
        self._files = PatternFiles()

    def show(self, image: NDArray[Any]) -> None:
        path = self._files.write(drive_levels(image, self.panel))
        name = f"the display command {self._words[0]}"
        # Output goes to a file: adb leaves a server behind that would hold a pipe open for ever.
        with TemporaryFile() as output:
            try:
                status = subprocess.run(
                    [word.replace("{file}", str(path)) for word in self._words],
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    timeout=self._timeout_s,
                ).returncode
            except subprocess.TimeoutExpired:
                raise DeviceError(
                    f"{name} did not end in {self._timeout_s:g} s: it must return once the pattern is shown"
                ) from None
            except (OSError, ValueError) as error:
                raise DeviceError(f"cannot run {name} ({error}): check the rig file") from None
            if status:
                output.seek(max(0, output.seek(0, os.SEEK_END) - 400))
                said = output.read(400).decode(errors="replace").strip() or "it printed nothing"
                raise DeviceError(f"{name} failed with status {status}: {said}")
        time.sleep(self._settle_s)

    def close(self) -> None:
        self._files.close()
