"""The station's instrument, opened on demand and again after a fault."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from calibration import load
from drivers.errors import InputError, PhotometerError
from drivers.interfaces import Rig
from instrument.photometer import Photometer
from instrument.station.record import StationError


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
                self._photometer = Photometer(self._rig, calibration)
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
