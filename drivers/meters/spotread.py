"""Any meter that ArgyllCMS knows, through its program `spotread`, which is run for each reading."""

import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.errors import DeviceError, InputError, NotZeroedError
from drivers.interfaces import Reading
from drivers.meters.readings import numbers, over_range, reading_from_xyz, too_dark

_RESULT = re.compile(r"Result is XYZ: (\S+) (\S+) ([^\s,]+),")
_IDENTITY = re.compile(r"^\s*(?:Instrument Type|Model|Serial Number|Serial no\.?):\s*(\S.*)$", re.M | re.I)
_ASKS_FOR_CALIBRATION = re.compile(
    r"needs a calibration|Place (the instrument on|cap)|Set instrument sensor", re.I
)
# It also prints "any other key to take a reading", but does not wait there.
_ASKS_FOR_KEY = re.compile(r"any other key to retry|hit any key", re.I)
_MAX_OUTPUT_BYTES = 100_000


class Spotread:
    """`port` is the meter's number in spotread's own list, and 1 if empty.

    `correction` is a .ccss or .ccmx file, and `display_type` one of the meter's letters for spotread's -y.
    """

    def __init__(
        self,
        port: str = "",
        *,
        correction: Path | None = None,
        display_type: str | None = None,
        program: str = "spotread",
        timeout_s: float = 60.0,
    ) -> None:
        if not re.fullmatch("([1-9][0-9]?)?", port):
            raise InputError(
                f"write the meter as spotread or spotread:NUMBER, as `spotread -?` lists it, not {port!r}"
            )
        if display_type is not None and not re.fullmatch("_?[0-9A-Za-z]", display_type):
            raise InputError(f"display_type is one letter from `spotread -?`, not {display_type!r}")
        if not (found := shutil.which(program)):
            raise DeviceError(
                f"{program} was not found: install ArgyllCMS, and add it to PATH or set program under [meter]"
            )
        self.timeout_s = timeout_s
        self._command = [str(Path(found).absolute()), "-v", "-c", port or "1", "-e", "-N", "-O", "-x"]
        self._command += [f"-y{display_type}"] if display_type else []
        self._settings = [f"display type {display_type}"] if display_type else []
        self._correction = correction
        if correction:
            if correction.suffix.lower() not in (".ccss", ".ccmx") or not correction.is_file():
                raise InputError(
                    f"the correction {correction} is no .ccss or .ccmx file: check its name and folder"
                )
            # spotread gets a copy, since on Windows it cannot open names outside the code page.
            self._command += ["-X", f"correction{correction.suffix.lower()}"]
            self._settings.append(correction.name)
        self._identity: str | None = None

    @property
    def name(self) -> str:
        if self._identity is None:
            try:
                self.read()
            except DeviceError:
                if self._identity is None:  # The meter need not be on a lit patch yet.
                    raise
        return f"{self._identity} ({', '.join(['spotread', *self._settings])})"

    def read(self) -> Reading:
        said, status = self._run()
        result = _RESULT.search(said)
        if parts := _IDENTITY.findall(said) or (["ArgyllCMS meter"] if result else []):
            identity = " ".join(dict.fromkeys(part.strip("' ") for part in parts))
            if self._identity not in (None, identity):
                raise DeviceError(
                    f"{identity} has taken the place of {self._identity}: put it back, or start again"
                )
            self._identity = identity
        if not result or status != 0:
            raise self._failure(said, status)
        x, y, z = numbers(result.groups(), result[0])
        return reading_from_xyz(x, y, z, re.findall(r"(?im)^.*warning\W+(.+)$", said))

    def _run(self) -> tuple[str, int | None]:
        """What spotread printed, and its exit status; None if it had to be stopped."""
        with TemporaryDirectory(prefix="photometer-", ignore_cleanup_errors=True) as folder:
            log = Path(folder, "output")
            try:
                if self._correction:
                    shutil.copyfile(self._correction, Path(folder, self._command[-1]))
                with log.open("wb") as output:
                    # Its input stays open and silent, so that nothing answers a prompt to calibrate.
                    process = subprocess.Popen(
                        self._command,
                        cwd=folder,
                        env={**os.environ, "ARGYLL_NOT_INTERACTIVE": "1"},
                        stdin=subprocess.PIPE,
                        stdout=output,
                        stderr=output,
                        # Ctrl-C is for the photometer to act on. Windows needs the second setting.
                        start_new_session=True,
                        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                    )
            except OSError as error:
                raise DeviceError(f"cannot run spotread ({error}): check the rig file") from None
            deadline = time.monotonic() + self.timeout_s
            with process:
                try:
                    while True:
                        with suppress(subprocess.TimeoutExpired):
                            process.wait(0.05)
                        with log.open("rb") as written:
                            said = (
                                written.read(_MAX_OUTPUT_BYTES).decode(errors="replace").replace("\r", "\n")
                            )
                        ended = process.returncode is not None or time.monotonic() > deadline
                        if ended or _ASKS_FOR_KEY.search(said):
                            return said, process.returncode
                finally:
                    process.kill()

    def _failure(self, said: str, status: int | None) -> DeviceError:
        lines = [line.strip() for line in said.splitlines() if line.strip() and "initial" not in line]
        causes = [line for line in lines if re.search("Diagnostic:|error|fail|doesn't|not ", line, re.I)]
        cause = (causes[0] if causes else lines[-1] if lines else "it printed nothing")[:300]
        if "No ports found" in said or re.search("No instrument|Unknown, inappropriate", said, re.I):
            return DeviceError(
                "spotread finds no such meter: plug it in, close other programs that use it, and check its "
                "number with `spotread -?`"
            )
        if _ASKS_FOR_CALIBRATION.search(said):
            return NotZeroedError("the meter needs its own calibration: run `spotread -e -O`, and follow it")
        if re.search("over.?range|saturated|too (high|bright)", cause, re.I):
            return over_range(f"spotread says: {cause}")
        if re.search("under.?range|too (low|dark|dim)", cause, re.I):
            return too_dark(f"spotread says: {cause}")
        if status is None and not _ASKS_FOR_KEY.search(said):
            return DeviceError(
                f"spotread gave no reading in {self.timeout_s:g} s: check the cable, or raise timeout_s"
            )
        check = f"that {' and '.join(self._settings)} suit this meter" if self._settings else "the meter"
        return DeviceError(f"spotread failed ({cause}): check {check}")
