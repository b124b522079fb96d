"""Users' commands that show a pattern or work a switch: adb for a phone, or a generator's own tool."""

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


class _Command:
    """Runs in `folder`, without a shell, with a value in the place of `slot`."""

    def __init__(self, role: str, command: str, slot: str, folder: Path, timeout_s: float) -> None:
        lexer = shlex.shlex(command, posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        if os.name == "nt":
            lexer.escape = ""  # a backslash is part of a path
        try:
            words = list(lexer)
        except ValueError as error:
            raise InputError(f"cannot read the {role} command {command!r}: {str(error).lower()}") from None
        if not words:
            raise InputError(f"the {role} command is empty: write it as command:PROGRAM {slot}")
        if (folder / words[0]).is_file():
            words[0] = str((folder / words[0]).absolute())
        self._words = words if any(slot in word for word in words) else [*words, slot]
        self._name = f"the {role} command {words[0]}"
        self._slot, self._folder, self._timeout_s = slot, folder, timeout_s

    def run(self, value: str, done: str) -> None:
        # Output goes to a file: adb leaves a server behind that would hold a pipe open for ever.
        with TemporaryFile() as output:
            try:
                status = subprocess.run(
                    [word.replace(self._slot, value) for word in self._words],
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    timeout=self._timeout_s,
                ).returncode
            except subprocess.TimeoutExpired:
                raise DeviceError(
                    f"{self._name} did not end in {self._timeout_s:g} s: it must return once {done}"
                ) from None
            except (OSError, ValueError) as error:
                raise DeviceError(f"cannot run {self._name} ({error}): check the rig file") from None
            if status:
                output.seek(max(0, output.seek(0, os.SEEK_END) - 400))
                said = output.read(400).decode(errors="replace").strip() or "it printed nothing"
                raise DeviceError(f"{self._name} failed with status {status}: {said}")


class CommandSwitch:
    """Runs `command` with {state} replaced by "on" or "off"."""

    def __init__(
        self, command: str, folder: Path, *, settle_s: float = SETTLE_S, timeout_s: float = 30.0
    ) -> None:
        self._command = _Command("switch", command, "{state}", folder, timeout_s)
        self._settle_s = settle_s

    def switch(self, on: bool) -> None:
        state = "on" if on else "off"
        self._command.run(state, f"the light is {state}")
        time.sleep(self._settle_s)


class CommandDisplay:
    """Runs `command` with {file} replaced by the path of a PNG. It has `switch` if given a command for it."""

    def __init__(
        self,
        command: str,
        panel: Panel,
        folder: Path,
        *,
        settle_s: float = SETTLE_S,
        timeout_s: float = 30.0,
        switch_command: str | None = None,
        full_fields_only: bool = False,
    ) -> None:
        self.panel = panel
        self.full_fields_only = full_fields_only
        self._command = _Command("display", command, "{file}", folder, timeout_s)
        if switch_command is not None:
            switch_command = switch_command.removeprefix("command:")
            self.switch = CommandSwitch(switch_command, folder, settle_s=settle_s, timeout_s=timeout_s).switch
        self._settle_s = settle_s
        self._files = PatternFiles()

    def show(self, image: NDArray[Any]) -> None:
        self._command.run(str(self._files.write(drive_levels(image, self.panel))), "the pattern is shown")
        time.sleep(self._settle_s)

    def close(self) -> None:
        self._files.close()
