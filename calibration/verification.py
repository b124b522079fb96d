"""A quick check that a calibration still agrees with the meter."""

from dataclasses import dataclass

from calibration.imaging.imager import Imager
from calibration.photometry.meter_fit import Patch
from calibration.photometry.patches import photograph_patches, read_patches
from calibration.record import Calibration
from calibration.routine import meter_of
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Rig, Setup

_LEVELS = [(255, 255, 255), (160, 160, 160), (80, 80, 80)]


@dataclass(frozen=True)
class Verification:
    patches: tuple[Patch, ...]
    meter: str
    tolerance_percent: float
    tolerance_xy: float
    warnings: tuple[str, ...]

    @property
    def worst_percent(self) -> float:
        return max((patch.error_percent or 0.0 for patch in self.patches), key=abs)

    @property
    def worst_xy(self) -> float | None:
        return max((patch.error_xy for patch in self.patches if patch.error_xy is not None), default=None)

    @property
    def passed(self) -> bool:
        return abs(self.worst_percent) <= self.tolerance_percent and (self.worst_xy or 0) <= self.tolerance_xy


def verify(
    rig: Rig, calibration: Calibration, *, tolerance_percent: float = 2.0, tolerance_xy: float = 0.004
) -> Verification:
    """Read three greys with the camera and with the meter. An expired calibration can be checked too.

    Args:
        rig: A camera, a display, a meter and an operator.
        calibration: That camera's calibration.
        tolerance_percent: How far the camera's luminance may be from the meter's.
        tolerance_xy: The same for x and y, with a colour camera.

    Returns:
        Whether it `passed`, with `worst_percent`, `worst_xy` and `warnings`.

    Raises:
        UntrustedError: The panel was not found, or the meter saw no light.
        DeviceError: A device failed.
        InputError: The rig lacks a device, or a tolerance is out of range.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> from calibration import verify
        >>> verify(rig, calibrate(rig)).passed
        True
    """
    if not (0 < tolerance_percent < 100 and 0 < tolerance_xy < 1):
        raise InputError(
            f"tolerances must be small and above zero, got {tolerance_percent} % and {tolerance_xy}"
        )
    meter, manifest, shutter = meter_of(rig), calibration.manifest, calibration.shutter(rig)
    assert rig.operator
    rig.operator.prepare(Setup.PANEL)
    imager = Imager(calibration.sensor, calibration.register(shutter, rig.display))
    signals = photograph_patches(imager, shutter, rig.display, _LEVELS, manifest.meter_spot_mm)
    rig.operator.prepare(Setup.METER)
    readings = read_patches(meter, rig.display, _LEVELS)
    if not (readings.values[:, 0] > 0).all():
        raise UntrustedError("meter", "the meter reads no light on a lit patch: put it on the panel's centre")
    rig.operator.prepare(Setup.PANEL)
    warnings = list(readings.warnings)
    try:
        calibration.require_current()
    except UntrustedError as expired:
        warnings.append(str(expired))
    patches = tuple(map(manifest.photometry.compared, _LEVELS, signals.values, readings.values))
    return Verification(patches, readings.meter, tolerance_percent, tolerance_xy, tuple(warnings))
