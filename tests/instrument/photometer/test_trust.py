"""Each way in which a capture can mislead gives a refusal that names it, and no number."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from calibration import calibrate
from drivers import DeviceError, UntrustedError
from drivers.simulated import Band, Spot
from instrument import Photometer, analyze
from tests.benches import small_bench


def refusal(bench, calibration, level=128, **options):
    with pytest.raises(UntrustedError) as caught:
        Photometer(bench.rig, calibration).measure(level, **options)
    return caught.value.check


def shows_instead(bench, change):
    show = bench.rig.display.show
    bench.rig.display.show = lambda image: show(image) if image.min() != image.max() else change(show, image)


@pytest.mark.parametrize(
    "fault, check",
    [
        (lambda b: b.remove_panel(), "panel"),
        (lambda b: setattr(b, "display_stuck", True), "panel"),
        (lambda b: b.refocus(2.2), "focus"),
        (lambda b: b.load_panel(seat=(6, 0, 0)), "framing"),
        (lambda b: setattr(b, "brightness", 2000), "saturation"),
        (lambda b: setattr(b, "drift_per_frame", 0.002), "stability"),
        (lambda b: shows_instead(b, lambda show, image: None), "pattern"),
        (lambda b: shows_instead(b, lambda show, image: show(image * 1.25)), "pattern"),
        (lambda b: shows_instead(b, lambda show, image: show(image * 0)), "pattern"),
    ],
)
def test_a_fault_of_the_bench(small_calibration, fault, check):
    fault(bench := small_bench())
    assert refusal(bench, small_calibration) == check


def test_dots_left_on_the_screen_are_not_taken_for_black(small_calibration):
    shows_instead(bench := small_bench(), lambda show, image: None)
    assert refusal(bench, small_calibration, 0) == "pattern"


def test_a_panel_that_gives_no_light_at_black(small_calibration):
    assert refusal(small_bench(panel={"black_cd_m2": 0}), small_calibration, 0) == "signal"


def test_another_lens(small_calibration):
    assert refusal(small_bench(lens={"distortion": (-0.12, 0)}), small_calibration) == "geometry"


def test_another_camera_or_an_expired_calibration(small_calibration):
    assert refusal(small_bench(sensor={"serial": "other"}), small_calibration) == "calibration"
    assert refusal(small_bench(sensor={"bits": 10}), small_calibration) == "calibration"
    past = small_calibration.manifest.model_copy(update={"expires_utc": datetime(2020, 1, 1, tzinfo=UTC)})
    assert refusal(small_bench(), replace(small_calibration, manifest=past)) == "calibration"


def test_an_unplugged_camera(small_calibration):
    (bench := small_bench()).camera_plugged = False
    with pytest.raises(DeviceError):
        Photometer(bench.rig, small_calibration).measure()


def test_a_dim_panel_is_measured_with_a_warning(small_calibration):
    (bench := small_bench()).brightness = 0.6
    report = Photometer(bench.rig, small_calibration).measure(frames=4)
    assert report.luminance.mean() == pytest.approx(bench.true_luminance(128).mean(), rel=0.005)
    assert "white reads 60 %" in report.warnings[0]


@pytest.mark.parametrize("readout_s", [0.0, 0.02], ids=["global shutter", "rolling shutter"])
def test_a_known_rate_cancels_flicker(small_calibration, readout_s):
    bench = small_bench(panel={"flicker_hz": 240}, sensor={"readout_s": readout_s})
    bench.rig.flicker_hz = 240
    report = Photometer(bench.rig, small_calibration).measure()
    periods = report.acquisition.exposures_s[0] * 240
    assert periods == pytest.approx(round(periods), abs=0.005)
    assert report.luminance.mean() == pytest.approx(bench.true_luminance(128).mean(), rel=0.005)
    assert report.jnd < 0.3


def sharp_bench(sampling, rotation_deg):
    lens = {"sampling": sampling, "blur_px": 0.3, "rotation_deg": rotation_deg}
    size = {"width": 2 * int(100 * sampling), "height": 2 * int(72 * sampling)}
    return small_bench(lens=lens, sensor={"fill_factor": 0.6, "hot_fraction": 3e-4, **size})


@pytest.mark.parametrize("sampling, rotation_deg", [(1.15, 4), (2.08, 1.5)])
def test_moire_is_removed_and_mura_is_not(sampling, rotation_deg):
    bench = sharp_bench(sampling, rotation_deg)
    photometer = Photometer(bench.rig, calibrate(bench.rig))
    bench.load_panel()
    report = photometer.measure()
    assert report.acquisition.moire_removed_percent > 2
    assert report.jnd < 0.5
    bench.load_panel([Spot(12, 14, 1.5, 0.08), Band(30, 0.5, 0.03)])
    report = photometer.measure()
    assert report.jnd == pytest.approx(analyze(bench.true_luminance(128), report.viewing).jnd, rel=0.05)


def test_moire_as_broad_as_mura_is_refused():
    with pytest.raises(UntrustedError, match="too broad to tell from mura"):
        calibrate(sharp_bench(2.0, 0.3).rig, frames=4)


def test_a_failed_level_does_not_lose_the_one_before(small_calibration):
    levels = Photometer(small_bench(panel={"black_cd_m2": 0}).rig, small_calibration).measure_levels([200, 0])
    assert np.isfinite(next(levels).jnd)
    with pytest.raises(UntrustedError, match="too little signal"):
        next(levels)
