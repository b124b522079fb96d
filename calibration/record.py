"""A finished calibration: what it knows, and whether it may be used."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from os import PathLike

from calibration import storage
from calibration.geometry.pose import Pose
from calibration.geometry.registration import Registration
from calibration.geometry.survey import register_again
from calibration.manifest import Manifest
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.errors import UntrustedError
from drivers.interfaces import CameraInfo, Display, Panel, Rig

_GAIN_TOLERANCE_DB = 0.01
"""0.1 % of signal: cameras round the gain that they report."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns one camera's counts into cd/m², and its pixels into places on a panel.

    Attributes:
        id: A digest of its content, which reports and records carry.
        created_utc: When it was made.
        expires_utc: From when measurements are refused.
        camera: The camera, as it was set up.
        panel: The panel that it was made on.
        warnings: What the routine noticed.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> calibrate(rig).camera == rig.camera.info
        True
    """

    manifest: Manifest
    sensor: Sensor
    cutouts: Array
    """True on the calibration panel's corners, notches and holes."""

    @property
    def id(self) -> str:
        return self.manifest.id

    @property
    def created_utc(self) -> datetime:
        return self.manifest.created_utc

    @property
    def expires_utc(self) -> datetime:
        return self.manifest.expires_utc

    @property
    def camera(self) -> CameraInfo:
        return self.manifest.camera

    @property
    def panel(self) -> Panel:
        return self.manifest.panel

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.manifest.warnings

    @property
    def pose(self) -> Pose:
        """Where the calibration panel lay."""
        return self.manifest.pose

    def save(self, path: str | PathLike[str]) -> None:
        """Write one versioned file, atomically.

        Args:
            path: The file, usually ending in .cal.

        Raises:
            InputError: It cannot be written.
        """
        storage.save(path, self.manifest, self.sensor, self.cutouts)

    def write_certificate(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the curves, maps, residuals and the meter's identity.

        Args:
            path: The file, ending in .html.

        Raises:
            InputError: It cannot be written.
        """
        from calibration.certificate.page import write_certificate

        write_certificate(path, self.manifest, self.sensor, self.cutouts)

    def shutter(self, rig: Rig) -> Shutter:
        """The rig's camera, if it is the one that was calibrated."""
        info = rig.camera.info
        self.require_camera(info)
        return Shutter(rig.camera, info, self.sensor, rig.flicker_hz)

    def register(self, shutter: Shutter, display: Display, guess_s: float | None = None) -> Registration:
        """Locate the panel that is in view now. `guess_s` is the exposure to try first."""
        geometry = self.manifest.geometry
        return register_again(
            shutter,
            display,
            self.pose,
            guess_s or geometry.dot_exposure_s,
            geometry.dot_offset_px,
            by_edges=geometry.by_edges,
        )

    def require_camera(self, info: CameraInfo) -> None:
        """Raise UntrustedError unless this is the calibrated camera, set up as it was then."""
        fields = ("model", "serial", "width", "height", "full_scale", "layout", "gain_db")
        facts = [(field, getattr(info, field), getattr(self.camera, field)) for field in fields]
        # Older calibrations, and some drivers, know no settings: only those that both know can differ.
        settings = dict(info.settings)
        facts += [(name, settings[name], then) for name, then in self.camera.settings if name in settings]
        for field, now, then in facts:
            close = field == "gain_db" and None not in (now, then) and abs(now - then) < _GAIN_TOLERANCE_DB
            if now != then and not close:
                raise UntrustedError(
                    "calibration",
                    f"calibration {self.id} does not fit this camera: its {field} is {now!r}, not {then!r}. "
                    "Use this camera's own calibration, or calibrate it",
                )

    def require_current(self, when: datetime | None = None) -> None:
        """Raise UntrustedError if the calibration has expired at `when`, which by default is now.

        A clock that is behind the calibration's date is refused too, since it cannot tell an expiry.
        """
        # Time zones span 26 hours, so two computers with a wrong zone can differ by that; and one for skew.
        allowed_lag = timedelta(hours=27)
        if when is None and (now := datetime.now(UTC)) < self.created_utc - allowed_lag:
            raise UntrustedError(
                "calibration",
                f"this computer's date is {now:%Y-%m-%d}, but calibration {self.id} was made on "
                f"{self.created_utc:%Y-%m-%d}: set the clock, or calibrate again if it was wrong then",
            )
        if (when or datetime.now(UTC)) >= self.expires_utc:
            raise UntrustedError(
                "calibration",
                f"calibration {self.id} expired on {self.expires_utc:%Y-%m-%d}: calibrate again",
            )

    def __repr__(self) -> str:
        return f"<Calibration {self.id} of {self.camera.model} {self.camera.serial}>"


def load(path: str | PathLike[str]) -> Calibration:
    """Open a calibration file.

    Args:
        path: A file written by `Calibration.save` or `photometer calibrate`.

    Returns:
        The calibration. It may have expired: measuring checks that.

    Raises:
        InputError: The file is missing, damaged, or from a later release.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> from calibration import load
        >>> calibrate(rig).save("camera.cal")
        >>> load("camera.cal").panel.width_px
        320
    """
    return Calibration(*storage.load(path))
