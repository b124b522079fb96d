"""The guided routine that drives a rig through a calibration."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Literal

from calibration.photometry.angles import AngleTable
from calibration.record import Calibration
from calibration.steps import Run
from drivers.errors import InputError, suggestion
from drivers.interfaces import Rig, can_switch


def calibrate(
    rig: Rig,
    *,
    flat: Literal["source", "panel"] = "source",
    lens: str | PathLike[str] | None = None,
    angles: str | PathLike[str] | None = None,
    dark: Literal["cover", "panel"] = "cover",
    camera: Calibration | None = None,
    valid_days: float = 365,
    meter_spot_mm: float = 5.0,
    meter_uncertainty_percent: float = 0.0,
    longest_exposure_s: float = 4.0,
    frames: int | None = None,
    work_folder: str | PathLike[str] | None = None,
    retake: Iterable[str] = (),
    on_progress: Callable[[str, float], None] | None = None,
    on_spoiled: Callable[[str, str], bool] | None = None,
) -> Calibration:
    """Calibrate the rig's camera against its meter.

    Args:
        rig: A camera, a display, an operator and a meter. With no meter, luminance is relative.
        flat: "source" needs a uniform source; "panel" solves the flat field from moved views of the panel.
        lens: A file from `photometer lens`. Without one, the distortion is fitted to the panel's dots.
        angles: A table with the columns angle_deg, level and luminance_cd_m2. With it and the rig's
            `camera_distance_mm`, reports are as the viewer sees the panel.
        dark: "cover" asks for the lens to be covered; "panel" switches the panel off instead.
        camera: This camera's calibration, made on another product. Its sensor, lens and glare are reused, so
            no uniform source and no lens cap are needed. The new one expires no later than it does.
        valid_days: How long the calibration may be used.
        meter_spot_mm: The diameter of the area that the meter sees.
        meter_uncertainty_percent: The meter's own 95 % uncertainty, which is added to every luminance's.
        longest_exposure_s: The longest exposure that a measurement may use.
        frames: How many to average for the darks and the flat field. By default, as the noise requires.
        work_folder: Keeps finished steps, so that a second call resumes.
        retake: The names of kept steps to do again.
        on_progress: Called with a step's name and the fraction of it that is done.
        on_spoiled: Called with a failed step's name and the reason. It returns True to take that step again.

    Returns:
        The calibration, not yet saved.

    Raises:
        UntrustedError: A step failed.
        DeviceError: A device failed.
        InputError: The rig lacks a device, or an argument is out of range.

    Examples:
        >>> from calibration import calibrate
        >>> from drivers.simulated import Bench
        >>> rig = Bench(1).rig
        >>> calibrate(rig).save("camera.cal")
    """
    if flat not in ("source", "panel"):
        raise InputError(f"unknown flat field {flat!r}: {suggestion(str(flat), ('source', 'panel'))}")
    if dark not in ("cover", "panel"):
        raise InputError(f"unknown kind of dark {dark!r}: {suggestion(str(dark), ('cover', 'panel'))}")
    if dark == "panel" and not can_switch(rig.display):
        raise InputError("a dark from the panel needs a display with a switch: add one, or cover the lens")
    if angles is not None and rig.camera_distance_mm is None:
        raise InputError("a table of angles needs the camera's distance: give the rig camera_distance_mm")
    table = None if angles is None else AngleTable.from_file(angles)
    for name, value, low, high in (
        ("valid_days", valid_days, 1e-9, 36500),
        ("meter_spot_mm", meter_spot_mm, 0.01, 1000),
        ("meter_uncertainty_percent", meter_uncertainty_percent, 0, 100),
        ("longest_exposure_s", longest_exposure_s, 1e-3, 3600),
        ("frames", 1 if frames is None else frames, 1, 10_000),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}, got {value}")
    if camera is not None:
        if not isinstance(camera, Calibration):
            raise InputError(f"camera must be a Calibration, such as load() returns; got {camera!r}")
        camera.require_camera(rig.camera.info)
        camera.require_current()
    run = Run(
        rig,
        flat=flat,
        dark=dark,
        lens=lens,
        angles=table,
        camera=camera,
        spot_mm=meter_spot_mm,
        longest_s=longest_exposure_s,
        frames=frames,
        folder=work_folder,
        on_progress=on_progress,
        on_spoiled=on_spoiled,
    )
    for step in retake:
        run.forget(step)
    return run.finish(valid_days, meter_uncertainty_percent)
