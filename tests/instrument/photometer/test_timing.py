"""Pulsed dimming, row noise, late patterns and dynamic contrast are measured, and not refused."""

import time

import numpy as np
import pytest

from calibration import calibrate, load, verify
from calibration.imaging.settling import Timing, Wait, learn_timing
from calibration.sensor.correction import Sensor
from calibration.sensor.shutter import Shutter
from drivers import Rig, UntrustedError
from instrument import Photometer
from tests.benches import small_bench


def timing_of(rig):
    info = rig.camera.info
    return learn_timing(Shutter(rig.camera, info, Sensor.uncalibrated(info, 4), rig.flicker_hz), rig.display)


def assert_true_to(bench, calibration, levels=(128, 131, 32), **options):
    for level, capture in zip(
        levels, Photometer(bench.rig, calibration).capture_levels(levels, **options), strict=True
    ):
        assert capture.image.mean() == pytest.approx(bench.true_luminance(level).mean(), rel=0.01)


def counting(bench):
    exposures, grab = [], bench.rig.camera.grab
    bench.rig.camera.grab = lambda exposure_s: exposures.append(exposure_s) or grab(exposure_s)
    return exposures


def pulsed(hz, readout_s=0.0, duty=0.15):
    return small_bench(
        panel={"flicker_hz": hz, "flicker_duty": duty},
        sensor={"readout_s": readout_s, "exposure_step_s": 2e-5},
    )


@pytest.mark.parametrize("hz, readout_s, duty", [(143.7, 0.0, 0.5), (2185.3, 0.02, 0.85)])
def test_the_rate_is_found(hz, readout_s, duty):
    timing = timing_of(pulsed(hz, readout_s, duty).rig)
    # A wrong rate leaves bands of its error times the pulses' RMS, and 0.1 % is refused.
    assert abs(timing.flicker_hz / hz - 1) * ((1 - duty) / duty) ** 0.5 < 5e-4
    assert timing.steps.step_s == pytest.approx(2e-5)
    assert timing.settling.frames == 0


def test_short_pulses_with_a_wrong_rate_and_coarse_steps(tmp_path):
    bench = pulsed(247.0, readout_s=0.02)
    bench.rig.flicker_hz = 1.01 * 247
    calibrate(bench.rig, frames=8).save(tmp_path / "pulsed.cal")
    calibration = load(tmp_path / "pulsed.cal")
    assert calibration.manifest.timing.flicker_hz == pytest.approx(247, rel=2e-4)
    for level in (255, 128):
        report = Photometer(bench.rig, calibration).measure(level)
        assert report.luminance.mean() == pytest.approx(bench.true_luminance(level).mean(), rel=0.005)
        assert report.jnd < 0.5


def test_pulses_that_the_calibration_never_saw_are_timed_once(small_calibration):
    bench = pulsed(240.0)
    photometer, exposures = Photometer(bench.rig, small_calibration), counting(bench)
    photometer.capture()
    exposures.clear()
    assert photometer.capture().image.mean() == pytest.approx(bench.true_luminance(128).mean(), rel=0.005)
    assert len(exposures) < 60


def test_light_with_no_steady_rate_is_refused_as_flicker(small_calibration):
    bench, rng = small_bench(), np.random.default_rng(0)
    grab = bench.rig.camera.grab

    def unsteady(exposure_s):
        bench.brightness = rng.normal(1, 0.02)
        return grab(exposure_s)

    bench.rig.camera.grab = unsteady
    with pytest.raises(UntrustedError) as caught:
        Photometer(bench.rig, small_calibration).capture(frames=8)
    assert caught.value.check == "flicker"


def test_row_noise_on_a_deep_black_counts_in_the_noise_floor():
    floors = []
    calibration = calibrate(small_bench(panel={"black_cd_m2": 0.1}, sensor={"row_noise_dn": 0.3}).rig)
    for row_noise_dn in (0.0, 1.0):
        bench = small_bench(panel={"black_cd_m2": 0.1}, sensor={"row_noise_dn": row_noise_dn})
        report = Photometer(bench.rig, calibration).measure(0)
        floors.append(report.acquisition.noise_floor_jnd)
        assert report.jnd == pytest.approx(floors[-1], rel=0.4)
    assert floors[1] > 1.05 * floors[0]


def test_a_late_display_with_dynamic_contrast():
    bench = small_bench(panel={"delay_s": 0.2, "dynamic_contrast": 0.5})
    calibration = calibrate(bench.rig, frames=8)
    assert not any("outlier" in warning for warning in calibration.warnings)
    assert_true_to(bench, calibration, frames=1)


class FramesLate:
    """A display whose pattern comes some frames late, however long they are. Readings take no time."""

    def __init__(self, bench, frames):
        self._rig, self._frames, self._coming = bench.rig, frames, []
        self.info, self.panel = bench.rig.camera.info, bench.rig.display.panel
        bench.rig = Rig(self, self, bench.rig.meter, bench.rig.operator)

    def show(self, image):
        self._coming.append([self._frames, image])

    def grab(self, exposure_s):
        frame = self._rig.camera.grab(exposure_s)
        for item in self._coming:
            item[0] -= 1
        while self._coming and self._coming[0][0] <= 0:
            self._rig.display.show(self._coming.pop(0)[1])
        return frame


@pytest.mark.parametrize("clock", ["exposure", "frames"])
def test_a_lag_that_came_after_calibration_never_gives_the_previous_grey(small_calibration, clock):
    bench = small_bench(panel={"delay_s": 0.2 if clock == "exposure" else 0.0})
    if clock == "frames":
        FramesLate(bench, 6)
    assert_true_to(bench, small_calibration, (0, 128, 131), frames=2)
    assert verify(bench.rig, small_calibration).passed


def test_a_very_late_display_is_not_taken_for_a_prompt_one():
    assert 2.0 < timing_of(small_bench(panel={"delay_s": 2.5}).rig).settling.exposure_s < 5


def test_a_prompt_display_costs_no_frame(small_calibration):
    assert small_calibration.manifest.timing == Timing()
    exposures = counting(bench := small_bench())
    list(Photometer(bench.rig, small_calibration).capture_levels([128, 200], frames=1))
    assert len(exposures) == 3


def test_a_wait_lasts_by_the_clock_too(small_calibration, monkeypatch):
    monkeypatch.setattr(time, "sleep", (slept := []).append)
    Wait(frames=1, exposure_s=0.01, clock_s=100).spend(small_calibration.shutter(small_bench().rig))
    assert slept[0] > 50


def test_a_picture_that_never_settles_is_refused_for_that():
    bench = small_bench(panel={"dynamic_contrast": 0.9, "dynamic_contrast_s": 60})
    with pytest.raises(UntrustedError, match="still changes") as caught:
        timing_of(bench.rig)
    assert caught.value.check == "stability"
