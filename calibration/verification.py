"""A quick check that a calibration still agrees with the meter."""

from dataclasses import dataclass

from calibration.imaging.dust import Shadow, look_for_shadows, stays_with_camera
from calibration.imaging.imager import Imager
from calibration.imaging.settling import learn_timing
from calibration.photometry.meter_fit import Patch, room_light_warning
from calibration.photometry.patches import photograph_patches, read_patches
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from calibration.steps import meter_of
from drivers.displays.patterns import Level, flat_field
from drivers.errors import InputError, NotRecordedError, UntrustedError
from drivers.interfaces import Rig, Setup

_LEVELS = [(255, 255, 255), (160, 160, 160), (80, 80, 80)]
_BLACK = (0, 0, 0)
_MOST_ROOM_CD_M2 = 0.02
"""By which black may differ beyond the tolerance: a few times the zero error of a display colorimeter."""


@dataclass(frozen=True)
class Verification:
    patches: tuple[Patch, ...]
    meter: str
    tolerance_percent: float
    tolerance_xy: float
    warnings: tuple[str, ...]
    room_cd_m2: float = 0.0
    """What the camera read above the meter on black, if that is out of tolerance."""
    dust: bool = False
    """Whether there is a new dark spot that is dust in the camera, or may be."""

    @property
    def worst_percent(self) -> float:
        return max((patch.error_percent or 0.0 for patch in self.patches), key=abs)

    @property
    def worst_xy(self) -> float | None:
        return max((patch.error_xy for patch in self.patches if patch.error_xy is not None), default=None)

    @property
    def passed(self) -> bool:
        greys = (
            abs(self.worst_percent) <= self.tolerance_percent and (self.worst_xy or 0) <= self.tolerance_xy
        )
        return greys and not self.room_cd_m2 and not self.dust


def verify(
    rig: Rig,
    calibration: Calibration,
    *,
    tolerance_percent: float = 2.0,
    tolerance_xy: float = 0.004,
    move_panel: bool = False,
) -> Verification:
    """Read three greys and black with the camera and the meter. An expired calibration can be checked too.

    Args:
        rig: A camera, a display, a meter and an operator.
        calibration: That camera's calibration.
        tolerance_percent: How far the camera's luminance may be from the meter's.
        tolerance_xy: The same for x and y, with a colour camera.
        move_panel: Have the panel slid aside if it shows a dark spot, to tell dust in the camera from a flaw
            of the panel. Without it, any dark spot that the calibration panel lacked fails the check.

    Returns:
        Whether it `passed`, with `worst_percent`, `worst_xy`, `room_cd_m2`, `dust` and `warnings`.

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
    if not calibration.manifest.absolute:
        raise InputError(
            "the calibration was made without a meter, so it has no cd/m² to verify: calibrate with one"
        )
    meter, manifest, shutter = meter_of(rig), calibration.manifest, calibration.shutter(rig)
    assert rig.operator
    rig.operator.prepare(Setup.PANEL)
    # The meter has no picture in which to notice a late pattern, so the display is timed afresh.
    rig, shutter = (learn_timing(shutter, rig.display) or manifest.timing).pace(rig, shutter)
    assert rig.operator
    imager = Imager(calibration.sensor, calibration.register(shutter, rig.display))

    def photograph(levels: list[Level]) -> Array:
        spot_mm = manifest.meter_spot_mm
        return photograph_patches(imager, shutter, rig.display, levels, spot_mm, glare=manifest.glare).values

    try:
        signals = photograph(levels := [*_LEVELS, _BLACK])
    except NotRecordedError:
        signals = photograph(levels := _LEVELS)
    dust, dust_warnings = _check_dust(rig, calibration, shutter, imager, move_panel)
    rig.operator.prepare(Setup.METER)
    readings = read_patches(meter, rig.display, levels)
    if not (readings.values[: len(_LEVELS), 0] > 0).all():
        raise UntrustedError("meter", "the meter reads no light on a lit patch: put it on the panel's centre")
    rig.operator.prepare(Setup.PANEL)
    warnings = [*readings.warnings, *dust_warnings]
    try:
        calibration.require_current()
    except UntrustedError as expired:
        warnings.append(str(expired))
    patches = tuple(map(manifest.photometry.compared, levels, signals, readings.values))
    greys, black = patches[: len(_LEVELS)], patches[len(_LEVELS) :]
    if room_cd_m2 := _room_light(greys[0], black[0], tolerance_percent) if black else 0.0:
        warnings.append(room_light_warning(room_cd_m2))
    warnings += _why_off(greys, tolerance_percent, tolerance_xy)
    return Verification(
        greys, readings.meter, tolerance_percent, tolerance_xy, tuple(warnings), room_cd_m2, dust
    )


def _why_off(greys: tuple[Patch, ...], tolerance_percent: float, tolerance_xy: float) -> list[str]:
    """What can make every grey wrong alike."""
    errors = [patch.error_percent or 0.0 for patch in greys]
    way_out = "make this product's own profile with `photometer calibrate --camera`"
    if all((patch.error_xy or 0) > tolerance_xy for patch in greys):
        return [f"every grey's colour is off, as when a panel has another spectrum: {way_out}"]
    if max(map(abs, errors)) > tolerance_percent > max(errors) - min(errors):
        return [
            f"every grey is about {errors[0]:+.1f} % off. If this panel has another spectrum than the "
            f"calibration panel, {way_out}. If not, the aperture or the meter has changed"
        ]
    return []


def _check_dust(
    rig: Rig, calibration: Calibration, shutter: Shutter, imager: Imager, move_panel: bool
) -> tuple[bool, list[str]]:
    """Whether there is, or may be, new dust in the camera, and what to say."""

    def shadows(imager: Imager) -> list[Shadow]:
        rig.display.show(flat_field(rig.display.panel, 255))
        return look_for_shadows(imager, shutter, calibration.cutouts)

    recorded = calibration.manifest.dark_spots
    known = [Shadow.at(imager.registration.pose, *spot) for spot in recorded or ()]
    if not (before := [new for new in shadows(imager) if not any(map(new.is_at, known))]):
        return False, []
    if not move_panel:
        # A calibration that did not look cannot say that the spot is new.
        return recorded is not None, [
            f"the camera sees {before[0]}, which is new dust in the camera or a flaw of this panel: "
            "verify with a clean panel, or with --move-panel to tell which"
        ]
    assert rig.operator
    rig.operator.prepare(Setup.SHIFTED_PANEL)
    after = shadows(Imager(calibration.sensor, calibration.register(shutter, rig.display)))
    rig.operator.prepare(Setup.PANEL)
    pairs = [(first, second) for first in before for second in after if first.is_at(second)]
    for pair in pairs:
        if stays_with_camera(pair):
            return True, [
                f"{pair[0]} stayed with the camera when the panel moved, so it is new dust in the camera: "
                "clean the sensor, or calibrate again"
            ]
    return bool(pairs), [
        f"the panel moved too little to tell whether {first} is dust in the camera: slide it further"
        for first, _ in pairs[:1]
    ]


def _room_light(white: Patch, black: Patch, tolerance_percent: float) -> float:
    if black.meter_cd_m2 is None or not white.meter_cd_m2:
        return 0.0
    # An error of the scale shows on white too, and is not the room's.
    excess = black.camera_cd_m2 - black.meter_cd_m2 * white.camera_cd_m2 / white.meter_cd_m2
    return (
        excess if abs(excess) > _MOST_ROOM_CD_M2 + tolerance_percent / 100 * abs(black.meter_cd_m2) else 0.0
    )
