"""Curved panels, generators of full fields and coarse cameras, against the simulator's truth."""

from types import SimpleNamespace

import numpy as np
import pytest

from calibration import calibrate, load, verify
from calibration.geometry.surface import KNOTS
from calibration.geometry.survey import survey
from calibration.imaging.resampling import cancel_aliasing
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Mosaic
from calibration.sensor.shutter import Shutter
from drivers import UntrustedError
from drivers.simulated import Line, Spot
from instrument import Photometer, analyze
from instrument.reports import report_json
from tests.benches import small_bench

CURVED = {"curve_radius_mm": 100}
"""The 11° at the edges that a 27-inch 1500R monitor has."""
NEAR = {"distance_mm": 60}
FIELDS = {"full_fields_only": True}


def column(x, contrast=-1.0):
    return Line(x, -5, x, 2000, 1, contrast, unit="px")


def measure(bench, calibration, defects=(), **options):
    """The report and the true JND."""
    bench.load_panel(defects)
    report = Photometer(bench.rig, calibration).measure(**{"limit": 2, "frames": 4, **options})
    return report, analyze(bench.true_luminance(128), report.viewing).jnd


def surveyed(bench):
    camera = bench.rig.camera
    return survey(
        Shutter(camera, camera.info, Sensor.uncalibrated(camera.info, 1)), bench.rig.display, None
    ).pose


def worst_error_px(bench, pose):
    x, y = np.meshgrid(np.arange(pose.panel.width_px), np.linspace(0, pose.panel.height_px - 1, 5))
    return np.abs(pose.to_sensor(np.stack([x, y], -1)) - np.stack(bench.true_position(x, y), -1)).max()


@pytest.fixture(scope="module")
def curved_calibration(tmp_path_factory):
    path = tmp_path_factory.mktemp("curved") / "camera.cal"
    calibrate(small_bench(panel=CURVED, lens=NEAR).rig, frames=8).save(path)
    return load(path)


def test_a_curved_panel_is_measured_and_its_curve_is_not_the_lens(curved_calibration):
    bench, pose = small_bench(panel=CURVED, lens=NEAR), curved_calibration.pose
    assert pose.surface.axis == 0
    assert pose.surface.slopes_rad == pytest.approx(KNOTS * 20 / 100, rel=0.15)
    assert pose.distortion.coefficients[0] == pytest.approx(bench.lens_spec.distortion[0], abs=0.004)
    report, true_jnd = measure(bench, curved_calibration, [Spot(5, 8, 1, 0.1)])
    assert report.jnd == pytest.approx(true_jnd, rel=0.05)
    assert measure(bench, curved_calibration)[0].verdict == "pass"
    assert measure(bench, curved_calibration, [column(0)])[0].verdict == "fail"


@pytest.mark.parametrize(
    "panel, lens", [(CURVED, {"distortion": (-0.12, 0)}), ({}, {})], ids=["lens", "flat"]
)
def test_a_surface_hides_no_other_lens_or_product(curved_calibration, panel, lens):
    with pytest.raises(UntrustedError) as caught:
        measure(small_bench(panel=panel, lens=NEAR | lens), curved_calibration)
    assert caught.value.check == "geometry"


def test_a_bend_outside_the_usual_dots_is_found():
    bench = small_bench(panel={"bent_edges": (3, 40)}, lens={"distance_mm": 150})
    assert worst_error_px(bench, surveyed(bench)) < 0.3 * bench.sampling


def test_a_pattern_scaled_unevenly_is_no_surface():
    bench = small_bench()
    show = bench.rig.display.show
    rows, columns = (
        np.clip(np.rint(np.arange(n) + 2 * np.sin(np.arange(n) / 11)), 0, n - 1) for n in (110, 160)
    )
    bench.rig.display.show = lambda image: show(image[np.ix_(rows.astype(int), columns.astype(int))])
    with pytest.raises(UntrustedError, match="pixel for pixel"):
        surveyed(bench)


@pytest.fixture(scope="module")
def fields_calibration():
    """The simulated generator refuses any picture."""
    return calibrate(small_bench(panel=FIELDS).rig, frames=8)


def test_full_fields_are_enough(fields_calibration):
    bench = small_bench(panel=FIELDS)
    assert worst_error_px(bench, fields_calibration.pose) < 0.3
    assert verify(bench.rig, fields_calibration).passed
    assert Photometer(bench.rig, fields_calibration).preview().problem is None
    report, true_jnd = measure(bench, fields_calibration, [column(70, -0.1)], limit=5)
    assert report.jnd == pytest.approx(true_jnd, rel=0.05)
    assert report.verdict == "pass"
    assert "full-fields" in [doubt.cause for doubt in report.doubts]


@pytest.mark.parametrize(
    "line, name", [(column(159), "column"), (Line(-5, 0, 200, 0, 1, -1, unit="px"), "row")]
)
def test_a_dead_outermost_line_shows_in_the_shape(fields_calibration, line, name):
    report, _ = measure(small_bench(panel=FIELDS), fields_calibration, [line])
    assert report.verdict == "error"
    assert f"outermost {name}" in report.error


@pytest.mark.parametrize(
    "fault, check",
    [
        (lambda bench: bench.remove_panel(), "panel"),
        (lambda bench: bench.refocus(2.2), "focus"),
        (lambda bench: bench.load_panel(seat=(6, 0, 0)), "framing"),
    ],
)
def test_full_fields_name_a_fault_of_the_bench(fields_calibration, fault, check):
    fault(bench := small_bench(panel=FIELDS))
    with pytest.raises(UntrustedError) as caught:
        Photometer(bench.rig, fields_calibration).measure(frames=2)
    assert caught.value.check == check


def test_a_curved_panel_is_told_from_the_lens_by_its_edges():
    bench = small_bench(panel=CURVED | FIELDS, lens=NEAR)
    pose = surveyed(bench)
    assert pose.surface
    assert pose.distortion.coefficients[0] == pytest.approx(bench.lens_spec.distortion[0], abs=0.01)
    assert worst_error_px(bench, pose) < 0.3 * bench.sampling


def test_a_coarse_camera_measures_spots_and_passes_no_fine_line():
    panel = {"width_px": 400, "height_px": 280, "pitch_mm": 0.155}
    bench = small_bench(
        panel=panel, lens={"sampling": 0.3, "blur_px": 0.7}, sensor={"width": 144, "height": 108}
    )
    calibration = calibrate(bench.rig)
    report, _ = measure(bench, calibration, frames=None)
    assert (report.verdict, report.jnd < 0.5) == ("pass", True)
    assert 1 / 0.3 < report_json(report)["acquisition"]["finest_flaw_px"] < 15
    report, true_jnd = measure(bench, calibration, [Spot(200, 140, 8, 0.09, unit="px")], frames=None)
    assert (report.jnd, report.verdict) == (pytest.approx(true_jnd, rel=0.05), "fail")
    report, true_jnd = measure(bench, calibration, [column(150, -0.13)], frames=None)
    assert report.jnd < 2 < true_jnd
    assert report.verdict == "error"
    assert measure(bench, calibration, [column(150)])[0].verdict == "fail"
    assert measure(bench, calibration, [column(0)])[0].verdict in ("fail", "error")


def test_a_mosaic_loses_its_aliasing_and_keeps_a_coloured_line():
    resampler = SimpleNamespace(
        pose=SimpleNamespace(sampling=1.4), sensor=SimpleNamespace(mosaic=Mosaic.of("rggb"))
    )
    line = np.zeros((8, 64), np.float32)
    line[:, 30] = 0.1
    alias = np.roll(line, 1, axis=1) - np.roll(line, -1, axis=1)
    # A column is seen by red and the lower green, or by blue and the upper one.
    grey = [1 + line + alias, 1 + line - alias, 1 + line + alias, 1 + line - alias]
    red = [1 + line, *(np.ones_like(line) for _ in range(3))]
    for planes in (grey, red):
        cancel_aliasing(planes, [1.0] * 4, resampler)
        assert planes[0] == pytest.approx(1 + line, abs=0.01)
