"""One raw frame in a file, with what is needed to make sense of it later."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from drivers.cameras.exposure_range import brightest_fraction, well_exposed_frame
from drivers.errors import InputError
from drivers.files.export import write_image
from drivers.interfaces import Camera

_NOTABLE_ROUNDING = 0.01
"""Of the exposure that was asked for: as much as a luminance may be off."""
_NEARLY_BLACK, _SATURATED = 0.1, 0.98
"""Of full scale. Offsets reach 6 %, and many sensors saturate just under the top count."""


def save_snapshot(camera: Camera, path: Path, exposure_s: float | None) -> tuple[dict[str, Any], list[str]]:
    """Returns the metadata and the warnings. With no exposure given, one is found."""
    if exposure_s is not None and not exposure_s > 0:
        raise InputError(f"an exposure must be above zero, got {exposure_s:g} s")
    info = camera.info
    frame = well_exposed_frame(camera) if exposure_s is None else camera.grab(exposure_s)
    metadata: dict[str, Any] = {
        "exposure_s": frame.exposure_s or None,
        "model": info.model,
        "serial": info.serial,
        "full_scale": int(info.full_scale),
        "layout": info.layout,
        "gain_db": info.gain_db,
        "time_utc": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    if info.settings:
        metadata["settings"] = dict(info.settings)
    write_image(path, frame.pixels, metadata)
    warnings = list(getattr(camera, "warnings", ()))
    level = brightest_fraction(frame, info.full_scale)
    if not frame.exposure_s:
        warnings.append("this camera has no exposure time that can be set, so it cannot be calibrated")
    elif exposure_s and abs(frame.exposure_s / exposure_s - 1) > _NOTABLE_ROUNDING:
        warnings.append(f"the camera's nearest exposure to {exposure_s:g} s is {frame.exposure_s:g} s")
    if level >= _SATURATED:
        warnings.append("parts of the frame are saturated: shorten the exposure or close the aperture")
    elif level < _NEARLY_BLACK:
        warnings.append("the frame is nearly black: check the lens cap, the panel and the exposure")
    if path.suffix.lower() in (".npy", ".csv"):
        warnings.append(f"a {path.suffix} file cannot hold the metadata: use .tif or .png to keep it")
    return metadata, warnings
