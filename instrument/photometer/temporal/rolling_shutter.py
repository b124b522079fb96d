"""Flicker seen by a rolling shutter: each row is exposed a little later, so the rows are a trace."""

from dataclasses import replace

import numpy as np

from calibration.geometry.pose import corners_of
from calibration.imaging.imager import Imager
from calibration.record import Calibration
from calibration.sensor.frame import Exposed, Window
from calibration.sensor.mosaic import Array
from calibration.sensor.pulses import Strips, find_rate, is_pulsed
from calibration.sensor.shutter import Shutter, saturation_error
from drivers.displays.patterns import Level, flat_field
from drivers.errors import UntrustedError
from drivers.interfaces import Rig
from instrument.measurements.flicker.figures import Flicker, Sight, measure_flicker
from instrument.measurements.verdict import Doubt
from instrument.photometer.checks import check_pattern
from instrument.photometer.true_black import typical_cd_m2

_FRAMES = 5
_SHORT_SHARE = 0.02
"""Of the exposure that fills the sensor. In a shorter one, the drift of the dark level begins to count."""
_LEAST_SHARE = 0.002
"""The same, as far as fast flicker may push it: about 6 counts of 12 bits."""
_WANTED_PERIODS, _BLURRING_PERIODS, _MOST_PERIODS = 0.02, 0.1, 0.4
"""In one exposure. These take 0.1 %, 2 % and 24 % from a sine, and flatten pulses that are shorter."""
_NOTABLE_OFFSET, _MOST_OFFSET = 0.05, 0.25
"""By which short and long exposures may differ in the mean light. Every figure errs by as much."""
_LEAST_BANDS = 0.002
"""Amplitude over the mean. The sensor's own rows may give less."""
_UNSEEN_CHANGE = 0.003
"""Relative RMS of the mean between frames, beyond what the bands explain."""
_ANY_ROW_S = 1e-5
"""Stands in for the row time until that is known."""
_NO_BANDS = (
    "the light changes from frame to frame, but a frame shows no bands: the camera has a global shutter, "
    "or reads its rows too fast for this flicker. Record a photodiode"
)


def flicker_from_rows(
    rig: Rig,
    calibration: Calibration,
    shutter: Shutter,
    level: Level,
    distance_mm: float,
    row_s: float | None,
) -> Flicker:
    """`row_s` is the delay from one row to the next. Without it, the panel's own rate gives the scale."""
    found, panel = calibration.register(shutter, rig.display), rig.display.panel
    imager = Imager(calibration.sensor, found)
    rig.display.show(flat_field(panel, level))
    average = imager.capture(shutter, found.exposure_s, frames=1, merge=False)
    doubts = check_pattern(calibration, imager, average, level)
    pitch_x, pitch_y = panel.pitch_xy_mm
    cd_m2 = typical_cd_m2(calibration, average, level) if calibration.manifest.absolute else None
    sight = Sight(cd_m2, (panel.width_px * pitch_x, panel.height_px * pitch_y), distance_mm)
    rows = _Rows(replace(shutter, flicker_hz=None), imager, average.exposures_s[0])
    full_s, step = rows.full_s, calibration.sensor.mosaic.step

    strips = Strips.across(rows.shutter.grab(full_s / 2), rows.plane)
    pulsed = any(is_pulsed(rows.shutter, strips, share * full_s) for share in (_SHORT_SHARE, 0.3))
    rate = find_rate(rows.shutter, strips, full_s) if pulsed and not row_s else None
    if pulsed and not (row_s or rate):
        raise UntrustedError(
            "shutter",
            "the light flickers, but at no steady rate that the camera can find: give the sensor's row time "
            "as --row-time-us, or record a photodiode",
        )
    hz, step_s = rate[0] if rate else None, step * (row_s or _ANY_ROW_S)
    # The first look finds the bands. The second suits both exposures to their rate.
    result, traces, exposure_s = rows.look(hz, step_s, sight, pulsed, correct=False)
    if not pulsed and (result.modulation_percent or 0) < 100 * _LEAST_BANDS:
        if not row_s:
            return _steady(result, doubts)
    elif not result.frequency_hz or (result.modulation_percent or 0) < 100 * _LEAST_BANDS:
        raise UntrustedError("shutter", _NO_BANDS)
    else:
        if hz:
            step_s *= result.frequency_hz / hz
        hz = hz or result.frequency_hz
        result, traces, exposure_s = rows.look(hz, step_s, sight, pulsed, correct=True)
        doubts += _check_exposure(hz * exposure_s, hz)
    doubts += _check_means(traces, result, step_s)
    assumptions = (
        f"the sensor's row time is {1e6 * step_s / step:.4g} µs, "
        + ("as given" if row_s else "found from the panel's own rate"),
        "the whole panel flickers in step, and the room is dark",
        *result.assumptions,
    )
    # The calibration sets the zero, and `_check_means` has tried it.
    doubts += [doubt for doubt in result.doubts if doubt.cause != "dark"]
    return replace(result, doubts=tuple(doubts), assumptions=assumptions)


class _Rows:
    """The rows that cross the panel, near its middle."""

    def __init__(self, shutter: Shutter, imager: Imager, full_s: float) -> None:
        self.shutter, self.full_s, self._sensor = shutter, full_s, imager.sensor
        pose, self.plane = imager.registration.pose, imager.sensor.mosaic.greens[0]
        corners = imager.sensor.mosaic.to_plane(pose.to_sensor(corners_of(pose.panel)), self.plane)
        (_, left, right, _), (_, top, bottom, _) = np.sort(corners, axis=0).T
        across, down = 0.1 * (right - left), 0.02 * (bottom - top)
        self._window: Window = (
            slice(max(int(top + down), 0), int(bottom - down)),
            slice(max(int(left + across), 0), int(right - across)),
        )

    def look(
        self, hz: float | None, step_s: float, sight: Sight, pulsed: bool, correct: bool
    ) -> tuple[Flicker, Array, float]:
        """The result of the middling frame, every frame's trace, and the exposure."""
        # Over whole periods, the long exposure has no bands. It divides out the panel's own pattern.
        whole = replace(self.shutter, flicker_hz=hz) if hz and hz * self.full_s >= 1 else self.shutter
        steady = np.mean([self._profile(whole.grab(0.9 * self.full_s)) for _ in range(2 * _FRAMES)], axis=0)
        if not steady.min() > 0:
            raise UntrustedError("signal", "a part of the panel gives no light: show a brighter level")
        # An exposure under one row's time would miss the pulses that fall between rows.
        wanted_s = max(_WANTED_PERIODS / hz, step_s) if hz else _SHORT_SHARE * self.full_s
        share = np.clip(wanted_s / self.full_s, _LEAST_SHARE, 0.5)
        traces = []
        for _ in range(_FRAMES):
            frame = self.shutter.grab(float(share * self.full_s))
            traces.append(self._profile(frame) / steady)
        # Frames that are flat, yet far from the mean light, each caught one moment of the flicker.
        if (
            pulsed
            and np.abs(np.mean(traces, axis=1) - 1).max() > _NOTABLE_OFFSET + np.ptp(traces, axis=1).max()
        ):
            raise UntrustedError("shutter", _NO_BANDS)
        time_s, blur_s = step_s * np.arange(len(steady)), frame.exposure_s * correct
        try:
            results = [measure_flicker(time_s, trace, sight, dark=0, exposure_s=blur_s) for trace in traces]
        except UntrustedError as error:
            cause = {
                "duration": "a frame holds fewer than two bands: slow the camera's readout, fill more of its "
                "rows with the panel, or record a photodiode",
                "aliasing": "the bands are under three rows apart: record a photodiode",
                "dark": "the sensor's dark level has drifted: calibrate again, or show a brighter level",
            }.get(error.check, error.message)
            raise UntrustedError(error.check, cause) from None
        results.sort(key=lambda result: result.modulation_percent or 0)
        return results[_FRAMES // 2], np.array(traces), frame.exposure_s

    def _profile(self, frame: Exposed) -> Array:
        if frame.peak_dn([self._window]) >= self._sensor.saturation_dn:
            raise saturation_error(frame, self._sensor, [self._window], "by the pulses: close the aperture")
        return np.asarray(self._sensor.signal([frame], self.plane, self._window).mean(axis=1, dtype=float))


def _steady(result: Flicker, doubts: list[Doubt]) -> Flicker:
    """The rows' own faint pattern has no frequency, so it is not reported as flicker."""
    message = (
        f"the camera saw no flicker, but it can miss an amplitude under {100 * _LEAST_BANDS:g} % and very "
        "fast pulses: for those, record a photodiode"
    )
    flat = measure_flicker(np.arange(64) / 1000, 1 + 1e-9 * np.arange(64), result.sight)
    return replace(
        flat,
        percent_flicker=result.percent_flicker,
        contrast_percent=result.contrast_percent,
        flicker_index=result.flicker_index,
        sample_rate_hz=None,
        peak_jnd=None,
        assumptions=tuple(result.sight.assumptions),
        doubts=(*doubts, Doubt("signal", message)),
    )


def _check_exposure(periods: float, hz: float) -> list[Doubt]:
    finding = f"the shortest usable exposure lasts {periods:.2g} periods of {hz:.4g} Hz"
    way_out = "show a brighter level, open the aperture, or record a photodiode"
    if periods > _MOST_PERIODS:
        raise UntrustedError("exposure", f"{finding}, which smooths the flicker away: {way_out}")
    message = f"{finding}, so percent flicker and the flicker index may read low: {way_out}"
    return [Doubt("exposure", message)] if periods > _BLURRING_PERIODS else []


def _check_means(traces: Array, result: Flicker, step_s: float) -> list[Doubt]:
    """Over whole bands, each short frame should hold the same light as the long ones."""
    count = min(len(result.waveform), traces.shape[1])
    means, doubts = traces[:, :count].mean(axis=1), []
    if (offset := abs(means.mean() - 1)) > _NOTABLE_OFFSET:
        message = (
            f"short and long exposures differ by {100 * offset:.0f} % in their light, so the dark level or "
            "the exposure time is off: calibrate again, or show a brighter level"
        )
        if offset > _MOST_OFFSET:
            raise UntrustedError("dark", message)
        doubts.append(Doubt("dark", message))
    # The last row cuts a band to within one row.
    explained = (traces.max() / count + 3 * np.diff(traces).std() / count**0.5) / means.mean()
    if (spread := means.std(ddof=1) / means.mean()) > _UNSEEN_CHANGE + explained:
        message = (
            f"the light also varies by {100 * spread:.1f} % from frame to frame, more slowly than the "
            f"{1000 * count * step_s:.3g} ms of rows can show: record a photodiode"
        )
        doubts.append(Doubt("duration", message))
    return doubts
