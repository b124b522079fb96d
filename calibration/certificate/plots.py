"""The curves and maps of a calibration's certificate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import cv2
import numpy as np

from calibration.manifest import Manifest
from calibration.photometry.meter_fit import Patch
from calibration.photometry.tone import ToneCurve
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array
from drivers.files.pages.shell import INK, MUTED, SERIES, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_SIDE_PX = 240
_MOST_MARKS = 3000  # More marks than this would bloat the page, so they are drawn as a picture.


def greys(patches: list[Patch], tone: ToneCurve, models: dict[str, ToneCurve]) -> Figure:
    figure, (residuals, curve) = _figure(3, columns=2)
    residuals.axhline(0, color=MUTED, linewidth=0.8)
    reach = 1.0
    for role, style, colour in (("fitted", "o", SERIES[0]), ("outlier", "x", SERIES[1])):
        points = [
            (p.camera_cd_m2, p.error_percent, p.level[0], p.meter_cd_m2)
            for p in patches
            if p.role == role and p.error_percent is not None
        ]
        if points:
            luminance, errors, levels, readings = np.array(points).T
            residuals.plot(luminance, errors, style, color=colour, markersize=5, label=role.title())
            curve.plot(levels, readings, style, color=colour, markersize=4, zorder=3)
            reach = max(reach, 1.15 * np.abs(errors).max())
    residuals.set(
        xscale="log", xlabel="Luminance (cd/m²)", ylabel="Camera above meter (%)", ylim=(-reach, reach)
    )
    drive = np.linspace(0, 1, 256)
    curve.plot(255 * drive, tone.luminance(drive), color=SERIES[0], linewidth=1.2, label="Table, as used")
    for (label, model), dashes, colour in zip(models.items(), ("--", ":"), (INK, SERIES[4]), strict=True):
        curve.plot(255 * drive, model.luminance(drive), dashes, color=colour, linewidth=1.2, label=label)
    lowest = max(tone.black_cd_m2 / 2, tone.white_cd_m2 / 1e5)
    curve.set(
        yscale="log", xlabel="Grey level", ylabel="Luminance (cd/m²)", ylim=(lowest, 2 * tone.white_cd_m2)
    )
    _plain_decades(residuals.xaxis, curve.yaxis)
    for axes in (residuals, curve):
        axes.legend(frameon=False, fontsize=9)
    return figure


def response(manifest: Manifest, sensor: Sensor) -> Figure:
    facts = manifest.sensor
    figure, (curve, residuals, noise) = _figure(2.7, columns=3)
    counts = np.linspace(np.ceil(facts.black_dn), facts.saturation_dn, 200).astype(int)
    curve.plot(counts[[0, -1]], 100 * sensor.response[counts[[0, -1]]], ":", color=MUTED, linewidth=1)
    curve.plot(counts, 100 * sensor.response[counts])
    curve.set(xlabel="Counts", ylabel="Light (% of range)")
    at, errors = np.array(facts.response_points).T
    residuals.axhline(0, color=MUTED, linewidth=0.8)
    residuals.plot(at, 100 * errors, ".", markersize=3)
    reach = max(0.1, 115 * np.abs(errors).max())
    residuals.set(xlabel="Counts", ylabel="Misfit of the curve (%)", ylim=(-reach, reach))
    light = np.geomspace(1e-3, 1, 60)
    noise.loglog(100 * light, [100 * max(sensor.noise(x) / x, 1e-6) for x in light])
    noise.set(xlabel="Light (% of range)", ylabel="Noise of one pixel (%)")
    _plain_decades(noise.xaxis, noise.yaxis)
    return figure


def maps(manifest: Manifest, sensor: Sensor) -> Figure:
    camera = manifest.camera
    figure, (flat, bad, offset, dark) = _figure(6.2, columns=2, rows=2, right=0.91)
    plane = sensor.mosaic.greens[0]
    gain = sensor.gain[plane]
    known = gain > 0
    sensitivity = _shrunk(np.divide(1, gain, out=np.zeros_like(gain), where=known))
    sensitivity[_shrunk(known.astype(np.float32)) < 0.999] = np.nan
    for axes, image, title in (
        (flat, sensitivity / np.nanpercentile(sensitivity, 99.5), "Flat field (% of the brightest)"),
        (offset, _shrunk(sensor.offset[plane]), "Offset (% of range)"),
        (dark, _shrunk(sensor.dark_per_s[plane]), "Dark current (% of range a second)"),
    ):
        low, high = np.nanpercentile(100 * image, (0.1, 99.9))
        extent = 0, camera.width, camera.height, 0
        shown = axes.imshow(
            100 * image, cmap="cividis", vmin=low, vmax=high, extent=extent, interpolation="none"
        )
        bar = figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format="%.3g")
        bar.ax.tick_params(colors=MUTED, labelsize=9)
        _as_frame(axes, camera.width, camera.height, title)
    _, y, x = np.unravel_index(sensor.bad, sensor.gain.shape)
    step = sensor.mosaic.step
    bad.plot(x * step, y * step, ".", color=SERIES[1], markersize=3, rasterized=len(x) > _MOST_MARKS)
    _as_frame(bad, camera.width, camera.height, "Hot and dead pixels")
    return figure


def geometry(manifest: Manifest, cutouts: Array) -> Figure:
    facts, camera, panel = manifest.geometry, manifest.camera, manifest.panel
    figure, (bending, dots, outline) = _figure(2.7, columns=3)
    seen, misfit = np.hsplit(np.array(facts.misfit), 2)
    centre, edge = np.array(facts.distortion.centre_px), manifest.pose.outline()
    # Only as far out as the panel reaches: past the dots the model is a guess.
    furthest = edge[np.linalg.norm(edge - centre, axis=1).argmax()]
    ray = np.linspace(centre, furthest, 50)[1:]
    radius, ideal = (np.linalg.norm(p - centre, axis=1) for p in (ray, facts.distortion.remove(ray)))
    bending.axhline(0, color=MUTED, linewidth=0.8)
    bending.plot(radius, 100 * (radius / ideal - 1))
    bending.set(xlabel="From the optical axis (sensor px)", ylabel="Distortion (%)")

    longest = max(float(np.linalg.norm(misfit, axis=1).max()), 0.01)
    dots.fill(*edge.T, fill=False, color=MUTED, linewidth=0.8)
    dots.plot(*seen.T, ".", color=INK, markersize=1.5)
    scale = longest / (0.06 * camera.width)
    dots.quiver(*seen.T, *misfit.T, color=SERIES[0], angles="xy", scale_units="xy", scale=scale, width=0.004)
    _as_frame(dots, camera.width, camera.height, f"Dot misfit (longest {longest:.2g} px)")

    pitch_x, pitch_y = panel.pitch_xy_mm
    width_mm, height_mm = panel.width_px * pitch_x, panel.height_px * pitch_y
    cut = _shrunk(cutouts.astype(np.float32))
    outline.imshow(cut, cmap="Greys", vmin=-0.15, vmax=1, extent=(0, width_mm, height_mm, 0))
    _as_frame(outline, width_mm, height_mm, "Cut-outs, in black (mm)")
    return figure


def _figure(height_in: float, columns: int, rows: int = 1, right: float = 0.98) -> tuple[Figure, list[Any]]:
    """With fixed margins: finding them by layout would draw everything three times."""
    figure, plots = new_figure(9, height_in, columns, rows)
    figure.set_layout_engine(None)
    top, bottom = 1 - 0.25 / height_in, 0.55 / height_in
    figure.subplots_adjust(0.075, bottom, right, top, wspace=0.36, hspace=0.2)
    return figure, plots


def _plain_decades(*scales: Any) -> None:
    """0.1, 1, 10: typesetting powers of ten takes longer than all the rest."""
    for axis in scales:
        axis.set_major_formatter("{x:g}")
        axis.set_ticks([], minor=True)


def _shrunk(image: Array) -> Array:
    scale = min(1, _MAP_SIDE_PX / max(image.shape))
    height, width = (max(1, round(side * scale)) for side in image.shape)
    return cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)


def _as_frame(axes: Any, width: float, height: float, title: str) -> None:
    axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal")
    axes.set_title(title, fontsize=9.5, color=INK, loc="left", y=1)
    axes.grid(False)
    axes.spines[:].set(visible=True, color=MUTED)
