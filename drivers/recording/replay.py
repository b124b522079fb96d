"""Replay. Each call gets its recorded answer, as long as the run asks for what the recorded one did.

After that, as when a later release has changed the routine, it gets the nearest answer that was recorded.
"""

import json
import logging
import threading
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, NotRecordedError
from drivers.files.text import read_text
from drivers.interfaces import Frame, Reading, Rig, Setup
from drivers.recording.format import (
    CALLS_FILE,
    HEADER_FILE,
    VERSION,
    Call,
    CallName,
    Header,
    Switch,
    checksum,
    describe_pattern,
    frame_path,
    same_request,
)
from drivers.recording.shelf import Shelf, State
from drivers.version import require_readable

MAX_CALLS_BYTES = 64_000_000
"""About half a million calls."""

log = logging.getLogger(__name__)

_ANSWERS = {"grab": ("exposure_s", "crc32"), "read": ("reading",), "name": ("name",)}


def replayed(folder: Path) -> Rig:
    header = _read_header(folder)
    player = _Player(header, folder.absolute())
    meter, operator = (player if there else None for there in (header.has_meter, header.has_operator))
    lamp = Switch(partial(player.work_switch, "side_light")) if header.has_side_light else None
    return Rig(player, player, meter, operator, header.flicker_hz, lamp, header.camera_distance_mm)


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


class _Player:
    """Stands in for all four devices."""

    def __init__(self, header: Header, folder: Path) -> None:
        self.info = header.camera
        self.panel = header.panel
        self.full_fields_only = header.full_fields_only
        if header.has_switch:
            self.switch = partial(self.work_switch, "switch")
        self._software = header.software
        self._folder = folder
        calls = folder / CALLS_FILE
        no_calls = calls.is_file() and not calls.stat().st_size
        self._lines = [] if no_calls else read_text(calls, max_bytes=MAX_CALLS_BYTES).split("\n")
        self._lock = threading.RLock()
        self._done = 0
        self._name = "recorded meter"
        self._state = State()
        self._shelf: Shelf | None = None
        self._has_repeated = False

    def _call(self, index: int) -> Call | None:
        if index >= len(self._lines) or not self._lines[index].strip():
            return None
        try:
            call = Call.model_validate_json(self._lines[index])
            if call.fault or all(getattr(call, field) is not None for field in _ANSWERS.get(call.call, ())):
                return call
        except ValueError:
            if index == len(self._lines) - 1:
                return None  # the recorded run was cut off while it wrote this line
        raise _damaged(f"line {index + 1} of {self._folder / CALLS_FILE}")

    def _next(self, name: CallName, asked: float | str | None) -> Call | Shelf:
        """The recorded call while the run keeps to the recording, and the shelf once it has departed."""
        if self._shelf:
            return self._shelf
        # Asking for the meter's name changes nothing, so a run may do it more or less often.
        while (call := self._call(self._done)) and call.call == "name":
            self._done, self._name = self._done + 1, call.name or self._name
        if call and call.call == name and same_request(call.asked, asked):
            self._done += 1
            if call.fault:
                raise call.fault.error()
            return call
        calls: list[Call] = []
        while call := self._call(len(calls)):
            calls.append(call)
        self._name = next((call.name for call in calls if call.name), self._name)
        self._shelf = Shelf(calls, self._done)
        return self._shelf

    def _lacks(self, what: str) -> NotRecordedError:
        return NotRecordedError(
            f"the recording {self._folder} holds no {what}. Use the same command, options and calibration as "
            f"the recorded run (release {self._software}), or record again"
        )

    def _change(self, name: CallName, asked: str) -> None:
        with self._lock:
            shelf = self._next(name, asked)
            if isinstance(shelf, Shelf) and name == "prepare" and asked not in shelf.setups:
                raise self._lacks(f"set-up {asked}")
            self._state = self._state.after(name, asked)

    def _answer(self, name: CallName, exposure_s: float | None = None) -> tuple[int, Call]:
        """The number of a recorded call, and the call."""
        with self._lock:
            if isinstance(found := self._next(name, exposure_s), Call):
                self._state = self._state.after(name, exposure_s)
                return self._done, found
            if not (answer := found.take(self._state, name, exposure_s)):
                raise self._lacks(
                    f"{'frame' if name == 'grab' else 'meter reading'} of {self._state} at this point"
                )
            if answer.call.fault:
                raise answer.call.fault.error()
            self._state = self._state.after(name, exposure_s)
            if found.is_repeat(answer) and not self._has_repeated:
                self._has_repeated = True
                log.warning(
                    "This run asks for more than the recording %s holds, so some frames or readings are used "
                    "twice. Its noise may be understated.",
                    self._folder,
                )
            return answer.number, answer.call

    def grab(self, exposure_s: float) -> Frame:
        number, call = self._answer("grab", float(exposure_s))
        path = frame_path(self._folder, number)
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
        self._change("show", describe_pattern(image))

    @property
    def name(self) -> str:
        with self._lock:
            if not self._shelf and (call := self._call(self._done)) and call.call == "name":
                self._done, self._name = self._done + 1, call.name or self._name
                if call.fault:
                    raise call.fault.error()
            return self._name

    def read(self) -> Reading:
        reading = self._answer("read")[1].reading
        assert reading
        return reading

    def prepare(self, setup: Setup) -> None:
        self._change("prepare", setup.name)

    def work_switch(self, name: CallName, on: bool) -> None:
        self._change(name, "on" if on else "off")
