"""Small random benches for the search for escapes, and a photometer that captures each panel once."""

from dataclasses import replace
from functools import cache

import numpy as np

from calibration import calibrate
from drivers import PhotometerError
from drivers.simulated import Bench
from drivers.simulated.projection import footprint_px
from instrument import Photometer
from tests.benchmarks.escape_flaws import pick


def random_specs(rng, index):
    """Like `Bench.random`, but small. The index sets its sort, so that a few benches hold every sort."""
    layout = {3: "rgb", 7: pick(rng, "rggb", "bggr", "grbg", "gbrg")}.get(index % 10, "mono")
    like = Bench.random(int(rng.integers(2**31)), layout)
    width, height = pick(rng, (88, 64), (96, 64), (96, 64), (104, 72))
    pitch_mm = rng.uniform(0.3, 0.5)
    width_mm, height_mm = width * pitch_mm, height * pitch_mm
    corners = {"corner_radius_mm": rng.uniform(0.06, 0.18) * height_mm}
    notch = {"notch_mm": (rng.uniform(0.15, 0.4) * width_mm, rng.uniform(0.05, 0.1) * height_mm)}
    hole = {"holes_mm": ((pick(rng, 0.15, 0.5) * width_mm, 0.12 * height_mm, 0.05 * height_mm),)}
    cut_outs = pick(rng, corners, notch, corners | notch, corners | hole, hole) if index % 2 == 0 else {}
    panel = replace(
        like.panel_spec,
        width_px=width,
        height_px=height,
        pitch_mm=pitch_mm,
        falloff=rng.uniform(0, 0.01),  # More would be mura on so small a panel.
        **{"corner_radius_mm": 0.0} | cut_outs,
    )
    sampling = rng.uniform(1.6, 2.4)
    lens = replace(like.lens_spec, sampling=sampling, principal_offset_px=tuple(rng.uniform(-4, 4, 2)))
    if layout not in ("mono", "rgb"):
        # A mosaic needs more pixels and a softer lens, or every capture is refused for its moiré.
        sampling = rng.uniform(2.6, 3.0)
        lens = replace(lens, sampling=sampling, blur_px=rng.uniform(1.3, 1.6))
    elif index % 5 == 1:
        # A square camera and a sharp lens: moiré runs straight along the rows and columns.
        square = {"rotation_deg": 0, "tilt_deg": (0, 0), "distortion": (0, 0)}
        sampling = pick(rng, 2.125, 2.125, 1.875, 2.1, 2.25)
        lens = replace(lens, sampling=sampling, blur_px=rng.uniform(0.55, 0.8), **square)
    columns, rows = 4 * np.ceil((footprint_px(panel, lens.rotation_deg) + 0.2 * width) * sampling / 4)
    # Most sensors have deep wells, which need fewer frames.
    depth = pick(rng, 1, 4, 8, 8, 16, 16) if layout == "mono" else 8
    sensor = replace(
        like.sensor_spec,
        width=int(columns),
        height=int(rows),
        full_well_e=like.sensor_spec.full_well_e * depth,
        sensitivity=like.sensor_spec.sensitivity * depth,
        bits=like.sensor_spec.bits if depth == 1 else max(like.sensor_spec.bits, 12),
    )
    return int(rng.integers(2**31)), panel, lens, sensor, like.meter_spec


def calibrated_bench(seed, index):
    """Specs, their bench and its calibration, and why benches drawn before it could not be calibrated."""
    rng, refusals = np.random.default_rng([seed, index]), []
    while len(refusals) < 10:
        specs = random_specs(rng, index)
        bench = Bench(*specs)
        try:
            return (specs, bench, calibrate(bench.rig)), refusals
        except PhotometerError as error:
            refusals.append(f"bench {index}: {error}")
    raise RuntimeError(f"no bench could be calibrated: {refusals}")


def _remembered(develop):
    """Developing changes the frames in place, so a refusal is kept too, and not worked out again."""

    @cache
    def outcome():
        try:
            return develop()
        except PhotometerError as error:
            return error

    def answer():
        if isinstance(outcome(), PhotometerError):
            raise outcome()
        return outcome()

    return answer


def _once(take):
    return cache(lambda drive, light: _remembered(take(drive, light)))


class OneCapture(Photometer):
    """Answers a repeated request with the first capture or refusal, so that one serves every way."""

    def __init__(self, rig, calibration):
        super().__init__(rig, calibration)
        self._taken, self._panels, self._refusal = {}, {}, None

    def _on_panel(self, distance_mm, work):
        # A panel that could not be located is refused in every way, and need not be watched again.
        if self._refusal:
            raise self._refusal
        try:
            yield from super()._on_panel(distance_mm, work)
        except PhotometerError as error:
            self._refusal = None if self._panels else error
            raise

    def _seat(self, rig, shutter, viewing):
        """A recipe still chooses its own light, and decides for itself when to stop."""
        key = viewing, shutter.flicker_hz, rig.display._settling
        if key not in self._panels:
            panel = self._panels[key] = super()._seat(rig, shutter, viewing)
            panel.take, panel.take_briefly = _once(panel.take), _once(panel.take_briefly)
        return self._panels[key]

    def capture_levels(self, levels, distance_mm=500, **options):
        levels = list(levels)
        key = repr((levels, float(distance_mm), sorted((k, v) for k, v in options.items() if v is not None)))
        if key not in self._taken:
            try:
                self._taken[key] = list(super().capture_levels(levels, distance_mm, **options))
            except PhotometerError as error:
                self._taken[key] = error
        if isinstance(self._taken[key], PhotometerError):
            raise self._taken[key]
        yield from self._taken[key]
