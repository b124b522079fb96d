"""The station's instrument, opened on demand and again after a fault."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from calibration import load
from drivers.errors import InputError, PhotometerError
from drivers.interfaces import Camera, Frame, Rig
from instrument.photometer import Photometer
from instrument.station.record import StationError


class _AbortableCamera:
    """Lets an aborted cycle end between two frames."""

    def __init__(self, camera: Camera, check: Callable[[], None]) -> None:
        self._camera, self._check = camera, check

    def __getattr__(self, name: str) -> Any:
        return getattr(self._camera, name)

    def grab(self, exposure_s: float) -> Frame:
        self._check()
        frame = self._camera.grab(exposure_s)
        self._check()
        return frame


class Fixture:
    """`seat` loads the panel with a given serial number, where that is the station's job."""

    def __init__(
        self, open_rig: Callable[[], Rig], calibration: Path, seat: Callable[[str], None] | None = None
    ) -> None:
        self._open_rig, self._path, self.seat = open_rig, calibration, seat
        self._rig: Rig | None = None
        self._photometer: Photometer | None = None
        self._loaded: tuple[int, int] | None = None
        self.calibration_id: str | None = None
        self.check_abort: Callable[[], None] = lambda: None

    def photometer(self) -> Photometer:
        """A calibration file that was replaced is taken up here, so recalibrating needs no restart."""
        if self._rig is None:
            try:
                self._rig = self._open_rig()
            except InputError as error:
                raise StationError("device", str(error)) from error
        try:
            file = self._path.stat()
            if self._photometer is None or self._loaded != (file.st_mtime_ns, file.st_size):
                self._photometer = self.calibration_id = None
                calibration = load(self._path)
                camera = _AbortableCamera(self._rig.camera, lambda: self.check_abort())
                self._photometer = Photometer(replace(self._rig, camera=cast(Camera, camera)), calibration)
                self._loaded, self.calibration_id = (file.st_mtime_ns, file.st_size), calibration.id
        except OSError as error:
            message = f"cannot read the calibration {self._path} ({error.strerror}): run photometer calibrate"
            raise StationError("calibration", message) from error
        except PhotometerError as error:
            raise StationError("calibration", str(error)) from error
        return self._photometer

    def close(self) -> None:
        rig, self._rig, self._photometer = self._rig, None, None
        if rig:
            with suppress(Exception):  # A device that has gone often cannot be closed either.
                rig.close()
