import threading
from dataclasses import replace

import numpy as np
import pytest

from calibration import calibrate
from drivers import Frame, InputError, UntrustedError
from drivers.simulated import EdgeLeak, Line, PixelFault, Spot
from instrument import Photometer, analyze
from instrument.photometer import develop_frame, measuring
from tests.benches import small_bench
from tests.benchmarks.accuracy import local


@pytest.fixture
def bench():
    return small_bench()


@pytest.fixture
def photometer(bench, small_calibration):
    return Photometer(bench.rig, small_calibration)


@pytest.mark.parametrize(
    "defect", [Spot(50, 40, 4, 0.06, unit="px"), Line(100, -5, 100, 120, 1, -0.15, unit="px")]
)
def test_a_defect_reads_as_on_the_true_luminance(bench, photometer, defect):
    bench.load_panel([defect], seat=(0.8, -0.6, 1.0))
    report = photometer.measure(128, 600, limit=1)
    true = analyze(bench.true_luminance(128), report.viewing)
    assert report.viewing.ppd[0] == pytest.approx(600 * np.pi / 180 / 0.25)
    assert report.jnd == pytest.approx(true.jnd, rel=0.05)
    assert abs(report.peak.x_px - true.peak.x_px) <= 2
    assert (report.verdict, report.warnings, len(report.defects)) == ("fail", (), 1)


def test_the_noise_floor_is_what_a_perfect_panel_reads(photometer):
    few, many = photometer.measure(frames=2), photometer.measure()
    assert few.jnd == pytest.approx(few.noise_floor_jnd, rel=0.3)
    assert many.jnd == pytest.approx(many.noise_floor_jnd, rel=0.3)
    assert many.jnd < 0.2 < few.jnd


def test_a_value_near_the_limit_is_marginal(bench, photometer):
    bench.load_panel([Spot(20, 14, 1, 0.05)])
    true_jnd = analyze(bench.true_luminance(128), photometer.measure(frames=1).viewing).jnd
    assert photometer.measure(limit=true_jnd, frames=4).verdict == "marginal"


def test_black_with_a_bright_leak_merges_exposures(bench, photometer):
    bench.load_panel([EdgeLeak("left", 14, 3, 2, 60), PixelFault(100, 50, "bright")])
    capture, truth = photometer.capture(0), bench.true_luminance(0)
    assert len(capture.acquisition.exposures_s) >= 3
    away = np.ones(truth.shape, bool)
    away[:, :8] = away[25:75, 75:125] = False
    assert np.abs(local(capture.image, away) / local(truth, away) - 1).max() < 0.02
    assert capture.image[40:61, 90:111].sum() == pytest.approx(truth[40:61, 90:111].sum(), rel=0.04)
    assert capture.image.min() >= 0


def test_a_camera_may_use_one_buffer_for_every_frame(small_calibration):
    images = []
    for buffer in (None, np.empty((260, 360), np.uint16)):
        bench = small_bench()
        bench.load_panel([EdgeLeak("left", 14, 3, 2, 60)])

        def grab(exposure_s, real=bench.rig.camera.grab, buffer=buffer):
            frame = real(exposure_s)
            return replace(frame, pixels=np.positive(frame.pixels, out=buffer))

        bench.rig.camera.grab = grab
        images.append(Photometer(bench.rig, small_calibration).capture(0).image)
    assert np.array_equal(*images)


def test_corners_a_notch_and_a_hole_are_masked_and_a_dead_patch_is_not():
    shape = {"corner_radius_mm": 3, "notch_mm": (9, 2.5), "holes_mm": ((33, 3.5, 1.2),)}
    bench = small_bench(panel=shape)
    calibration = calibrate(bench.rig, frames=16)
    bench.load_panel()
    report = Photometer(bench.rig, calibration).measure(frames=12)
    assert not report.mask[~bench.true_mask()].any()
    assert report.mask.mean() > 0.9
    assert (report.jnd < 0.4, report.defects) == (True, ())

    bench = small_bench(panel={**shape, "holes_mm": ((33, 3.5, 1.2), (8, 22, 1.2))})
    report = Photometer(bench.rig, calibration).measure(frames=4)
    assert report.jnd > 10
    assert (report.peak.x_px, report.peak.y_px) == pytest.approx((32, 88), abs=3)
    # A panel that is lit where the calibration panel was not is examined there.
    assert Photometer(small_bench().rig, calibration).measure(frames=4).mask is None


def test_cutouts_that_the_calibration_panel_lacks_are_defects(small_calibration):
    bench = small_bench(panel={"corner_radius_mm": 3, "notch_mm": (9, 2.5)})
    report = Photometer(bench.rig, small_calibration).measure(frames=4, limit=2)
    assert (report.mask, report.verdict) == (None, "fail")


def test_a_dead_column_is_a_defect_and_not_an_outline(bench, photometer):
    bench.load_panel([Line(79.5, -5, 79.5, 120, 6, -1, unit="px")])
    report = photometer.measure(frames=4, limit=1)
    assert (report.mask, report.verdict) == (None, "fail")


def test_the_next_level_is_captured_while_the_last_is_analysed(bench, photometer, monkeypatch):
    shown, show, real = threading.Event(), bench.rig.display.show, measuring.analyze
    bench.rig.display.show = lambda image: (image.min() == 1 and shown.set(), show(image))
    overlapped = []
    monkeypatch.setattr(
        measuring, "analyze", lambda *a, **k: (overlapped.append(shown.wait(60)), real(*a, **k))[1]
    )
    reports = list(photometer.measure_levels([64, 255], frames=2))
    assert overlapped == [True, True]
    assert [report.acquisition.level[0] for report in reports] == [64, 255]


@pytest.mark.parametrize("level", [-1, 256, 0.5, "128", (1, 2), None])
def test_a_bad_level_is_named(photometer, level):
    with pytest.raises(InputError, match="a level is a whole number"):
        photometer.measure(level)


def test_a_saved_frame_of_a_reseated_panel_is_developed(bench, small_calibration):
    bench.load_panel([Spot(12, 9, 1, 0.1)], seat=(0.7, -0.5, 0.6))
    bench.rig.display.show(np.full((110, 160, 3), 128 / 255))
    frame = bench.rig.camera.grab(0.025)
    capture, viewing = develop_frame(small_calibration, frame, 500)
    truth = bench.true_luminance(128)
    assert np.abs(local(capture.image, None) / local(truth, None) - 1).max() < 0.01
    assert analyze(capture.image, viewing).jnd == pytest.approx(analyze(truth, viewing).jnd, rel=0.05)
    assert capture.acquisition.level == (128, 128, 128)
    with pytest.raises(UntrustedError, match="saturated"):
        develop_frame(small_calibration, bench.rig.camera.grab(0.1), 500)
    with pytest.raises(InputError, match="shape"):
        develop_frame(small_calibration, replace(frame, pixels=frame.pixels.T), 500)
    with pytest.raises(UntrustedError, match="no evenly lit panel"):
        develop_frame(small_calibration, Frame(np.full_like(frame.pixels, 66), 0.025), 500)


def test_the_preview_shows_where_the_panel_is_and_what_is_wrong(bench, photometer):
    preview = photometer.preview()
    assert preview.problem is None
    assert preview.corners[2] == pytest.approx(bench.true_position(159.5, 109.5), abs=0.1)
    assert preview.rotation_deg == pytest.approx(0.8, abs=0.1)
    bench.remove_panel()
    assert photometer.preview().corners is None
