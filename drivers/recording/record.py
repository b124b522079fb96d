"""Recording. Each call is on disk before it returns, so a run that crashes is recorded up to the crash."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, PhotometerError
from drivers.files.atomic import atomic_file, write_atomic
from drivers.interfaces import Frame, Reading, Rig, Setup, can_switch, shows_full_fields_only
from drivers.recording.format import (
    CALLS_FILE,
    HEADER_FILE,
    Call,
    CallName,
    Fault,
    Header,
    Switch,
    checksum,
    describe_pattern,
    frame_path,
)
from drivers.version import software_version


def check_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"cannot record into {folder}, which is in use: name a new or empty folder")


def recorded(rig: Rig, folder: Path) -> Rig:
    """The same rig, with all that it does kept in `folder`. Closing it closes `rig`."""
    check_unused(folder)
    recorder = _Recorder(rig, folder)
    header = Header(
        software=software_version(),
        created_utc=datetime.now(UTC).isoformat(timespec="seconds"),
        camera=recorder.info,
        panel=recorder.panel,
        flicker_hz=rig.flicker_hz,
        has_meter=rig.meter is not None,
        has_operator=rig.operator is not None,
        has_switch=can_switch(rig.display),
        has_side_light=rig.side_light is not None,
        full_fields_only=recorder.full_fields_only,
        camera_distance_mm=rig.camera_distance_mm,
    )
    write_atomic(folder / CALLS_FILE, "")
    write_atomic(folder / HEADER_FILE, header.model_dump_json(indent=2) + "\n")
    meter, operator = (recorder if there else None for there in (header.has_meter, header.has_operator))
    lamp = (
        Switch(partial(recorder.work_switch, "side_light", rig.side_light)) if header.has_side_light else None
    )
    return Rig(recorder, recorder, meter, operator, rig.flicker_hz, lamp, rig.camera_distance_mm)


class _Recorder:
    """Stands in for all four devices."""

    def __init__(self, rig: Rig, folder: Path) -> None:
        self.info = rig.camera.info
        self.panel = rig.display.panel
        self.full_fields_only = shows_full_fields_only(rig.display)
        if can_switch(rig.display):
            self.switch = partial(self.work_switch, "switch", rig.display)
        self._rig = rig
        self._folder = folder.absolute()
        self._lock = threading.Lock()
        self._count = 0
        self._bytes = 0

    @contextmanager
    def _logged(self, call: CallName, asked: float | str | None = None) -> Iterator[dict[str, Any]]:
        """The block makes the call, and puts the answer in the dictionary."""
        with self._lock:
            answer: dict[str, Any] = {}
            try:
                yield answer
            except PhotometerError as error:
                self._append(Call(call=call, asked=asked, fault=Fault.of(error)))
                raise
            self._append(Call(call=call, asked=asked, **answer))

    def _append(self, call: Call) -> None:
        path, line = self._folder / CALLS_FILE, call.model_dump_json(exclude_none=True).encode() + b"\n"
        try:
            with path.open("r+b") as stream:
                stream.seek(self._bytes)  # over the torn line that a full disk may have left
                stream.write(line)
                stream.truncate()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error
        self._count += 1
        self._bytes += len(line)

    def grab(self, exposure_s: float) -> Frame:
        with self._logged("grab", float(exposure_s)) as answer:
            frame = self._rig.camera.grab(exposure_s)
            with atomic_file(frame_path(self._folder, self._count + 1)) as stream:
                np.save(stream, frame.pixels, allow_pickle=False)
            answer.update(exposure_s=float(frame.exposure_s), crc32=checksum(frame.pixels))
        return frame

    def show(self, image: NDArray[Any]) -> None:
        with self._logged("show", describe_pattern(image)):
            self._rig.display.show(image)

    def work_switch(self, call: CallName, device: Any, on: bool) -> None:
        with self._logged(call, "on" if on else "off"):
            device.switch(on)

    @property
    def name(self) -> str:
        assert self._rig.meter
        with self._logged("name") as answer:
            name = answer["name"] = self._rig.meter.name
        return name

    def read(self) -> Reading:
        assert self._rig.meter
        with self._logged("read") as answer:
            reading = answer["reading"] = self._rig.meter.read()
        return reading

    def prepare(self, setup: Setup) -> None:
        assert self._rig.operator
        with self._logged("prepare", setup.name):
            self._rig.operator.prepare(setup)

    def close(self) -> None:
        self._rig.close()
