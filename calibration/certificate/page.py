"""A calibration's certificate: one HTML page that needs no other file."""

from datetime import UTC

import numpy as np

from calibration.certificate import plots
from calibration.manifest import Manifest
from calibration.photometry.meter_fit import Patch
from calibration.photometry.patches import name
from calibration.photometry.tone import ToneCurve
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array
from drivers.files.atomic import write_atomic
from drivers.files.pages.shell import figure_uri, render_page
from drivers.files.text import PathLike


def write_certificate(path: PathLike, manifest: Manifest, sensor: Sensor, cutouts: Array) -> None:
    photometry, pose = manifest.photometry, manifest.pose
    greys = [patch for patch in photometry.patches if len(set(patch.level)) == 1]
    colours = [patch for patch in photometry.patches if len(set(patch.level)) > 1]
    fitted = [patch for patch in greys if patch.role == "fitted"]
    fitted_cd_m2 = [patch.meter_cd_m2 for patch in fitted]
    models = {
        label: photometry.tone.model_copy(update={"kind": kind})
        for label, kind in (("Power law", "power"), ("sRGB", "srgb"))
    }
    page = render_page(
        "calibration.certificate",
        "certificate.html",
        title="Calibration certificate",
        manifest=manifest,
        created=manifest.created_utc.astimezone(UTC),
        expires=manifest.expires_utc.astimezone(UTC),
        level_name=name,
        greys=greys,
        colours=colours,
        fitted_cd_m2=fitted_cd_m2,
        worst_grey=max(fitted, key=_miss_percent, default=None),
        worst_xy=max((p.error_xy for p in colours if p.role == "checked" and p.error_xy), default=None),
        models=[(label, _rms_percent(curve, photometry.tone)) for label, curve in models.items()],
        response_rms_percent=100 * np.sqrt(np.mean(np.array(manifest.sensor.response_points)[:, 1] ** 2)),
        top_snr=1 / noise if (noise := sensor.noise(1.0)) else None,
        bad_count=len(sensor.bad),
        bad_percent=100 * len(sensor.bad) / sensor.gain.size,
        uncovered_percent=100 * np.mean(sensor.gain == 0),
        pose=pose,
        mirrored=np.linalg.det(pose.jacobian(pose.centre)) < 0,
        cutout_percent=100 * np.mean(cutouts),
        pictures={
            "greys": figure_uri(plots.greys(greys, photometry.tone, models)) if manifest.absolute else None,
            "response": figure_uri(plots.response(manifest, sensor)),
            "maps": figure_uri(plots.maps(manifest, sensor)),
            "geometry": figure_uri(plots.geometry(manifest, cutouts)),
        },
    )
    write_atomic(path, page)


def _miss_percent(patch: Patch) -> float:
    return abs(patch.error_percent or 0)


def _rms_percent(model: ToneCurve, tone: ToneCurve) -> float:
    return 100 * float(np.sqrt(np.mean(model.errors(tone.levels, tone.table_cd_m2) ** 2)))
