"""Replay. Each call gets its recorded answer, as long as the run asks for what the recorded one did."""

import json
import math
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.text import read_text
from drivers.interfaces import Frame, Reading, Rig, Setup
from drivers.recording.format import (
    CALLS_FILE,
    HEADER_FILE,
    VERSION,
    Call,
    CallName,
    Header,
    checksum,
    describe_pattern,
    frame_path,
)
from drivers.version import require_readable

MAX_CALLS_BYTES = 64_000_000
"""About half a million calls."""

# Exposures are worked out from frames, and arithmetic differs in its last bits between machines.
_SAME_EXPOSURE = 1e-4
_ANSWERS = {"grab": ("exposure_s", "crc32"), "read": ("reading",), "name": ("name",)}


def replayed(folder: Path) -> Rig:
    header = _read_header(folder)
    player = _Player(header, folder.absolute())
    meter, operator = (player if there else None for there in (header.has_meter, header.has_operator))
    return Rig(player, player, meter, operator, header.flicker_hz)


def _damaged(what: object) -> InputError:
    return InputError(f"{what} is damaged or missing: copy the whole recording again")


def _read_header(folder: Path) -> Header:
    path = folder / HEADER_FILE
    if not path.is_file():
        raise InputError(f"{folder} has no {HEADER_FILE}: name a rig file, or the folder of a recording")
    text = read_text(path, max_bytes=1_000_000)
    try:
        require_readable(folder, "recording", json.loads(text)["version"], VERSION)
        return Header.model_validate_json(text)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _damaged(path) from None


def _request(call: CallName, asked: float | str | None) -> str:
    if isinstance(asked, float):
        return f"a frame of {asked:.6g} s"
    return {"read": "a meter reading", "prepare": f"the set-up {asked}"}.get(call, str(asked))


class _Player:
    """Stands in for all four devices."""

    def __init__(self, header: Header, folder: Path) -> None:
        self.info = header.camera
        self.panel = header.panel
        self._software = header.software
        self._folder = folder
        calls = folder / CALLS_FILE
        no_calls = calls.is_file() and not calls.stat().st_size
        self._lines = [] if no_calls else read_text(calls, max_bytes=MAX_CALLS_BYTES).split("\n")
        self._lock = threading.RLock()
        self._done = 0
        self._name = "recorded meter"
        self._departure = ""

    def _peek(self) -> Call | None:
        if self._done >= len(self._lines) or not self._lines[self._done].strip():
            return None
        try:
            call = Call.model_validate_json(self._lines[self._done])
            if call.fault or all(getattr(call, field) is not None for field in _ANSWERS.get(call.call, ())):
                return call
        except ValueError:
            if self._done == len(self._lines) - 1:
                return None  # the recorded run was cut off while it wrote this line
        raise _damaged(f"line {self._done + 1} of {self._folder / CALLS_FILE}")

    def _next(self, name: CallName, asked: float | str | None = None) -> Call:
        with self._lock:
            # Asking for the meter's name changes nothing, so a run may do it more or less often.
            while (call := self._peek()) and call.call == "name":
                self._done, self._name = self._done + 1, call.name or self._name
            if call and not self._departure and call.call == name and _same(call.asked, asked):
                self._done += 1
                if call.fault:
                    raise call.fault.error()
                return call
            recorded = f"asked for {_request(call.call, call.asked)}" if call else "had ended"
            self._departure = self._departure or (
                f"this run departs from the recording {self._folder} at call {self._done + 1}: it asks for "
                f"{_request(name, asked)}, where the recorded run {recorded}. Use the same command, "
                f"options, calibration and release ({self._software})"
            )
            raise InputError(self._departure)

    def grab(self, exposure_s: float) -> Frame:
        with self._lock:
            call = self._next("grab", float(exposure_s))
            path = frame_path(self._folder, self._done)
        try:
            # Mapped first, so that a header cannot claim more memory than the file has bytes.
            pixels = np.array(np.lib.format.open_memmap(path, mode="r"))
        except Exception:  # numpy's header parser raises all sorts
            raise _damaged(path) from None
        if checksum(pixels) != call.crc32:
            raise _damaged(path)
        assert call.exposure_s is not None
        return Frame(pixels, call.exposure_s)

    def show(self, image: NDArray[Any]) -> None:
        self._next("show", describe_pattern(image))

    @property
    def name(self) -> str:
        with self._lock:
            if (call := self._peek()) and call.call == "name":
                self._done, self._name = self._done + 1, call.name or self._name
                if call.fault:
                    raise call.fault.error()
            return self._name

    def read(self) -> Reading:
        reading = self._next("read").reading
        assert reading
        return reading

    def prepare(self, setup: Setup) -> None:
        self._next("prepare", setup.name)


def _same(recorded: float | str | None, asked: float | str | None) -> bool:
    if isinstance(recorded, float) and isinstance(asked, float):
        return math.isclose(recorded, asked, rel_tol=_SAME_EXPOSURE)
    return recorded == asked
