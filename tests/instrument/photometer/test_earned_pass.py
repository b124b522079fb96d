"""Whatever a rig masks, fills in or divides out cannot let a bad panel pass."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from calibration import calibrate
from drivers import InputError, UntrustedError
from drivers.simulated import Bench, Cloud, Line, Spot
from drivers.simulated.defects import Mura
from instrument import Photometer, Viewing, analyze
from instrument.inspection.inspecting import inspect
from instrument.inspection.recipe import Recipe
from instrument.photometer import develop_frame, measuring
from instrument.reports import report_json, summary, write_report
from tests.benches import small_bench

NOTCHED = {"corner_radius_mm": 3, "notch_mm": (9, 2.5)}


@dataclass(frozen=True)
class Stripes(Mura):
    period_px: float
    contrast: float

    def profile(self, panel):
        return np.cos(2 * np.pi * np.arange(panel.width_px, dtype=np.float32) / self.period_px)[None]


def column(x, contrast=-1.0, width=1):
    return Line(x, -5, x, 120, width, contrast, unit="px")


def row(y, contrast=-1.0):
    return Line(-5, y, 170, y, 1, contrast, unit="px")


def measure(calibration, defects=(), bench=None, **options):
    bench = bench or small_bench()
    bench.load_panel(defects)
    return Photometer(bench.rig, calibration).measure(**{"limit": 2, "frames": 4, **options})


def judged(calibration, bench, *limits):
    recipe = Recipe(
        name="r", distance_mm=500, frames=4, patterns=[{"name": "grey", "level": 128}], limits=limits
    )
    return inspect(Photometer(bench.rig, calibration), recipe)


@pytest.fixture(scope="module")
def notched_calibration():
    return calibrate(small_bench(panel=NOTCHED).rig, frames=16)


@pytest.mark.parametrize(
    "defects",
    [
        [Line(10, 1.5, 30, 1.5, 3, -1)],
        [Line(0, 2, 4, 2, 4, -1), Line(36, 2, 40, 2, 4, -1)],
        [Spot(20, 27.5, 2, -8)],
    ],
    ids=["centred on an edge", "two corners", "round bleed"],
)
def test_a_symmetric_dead_area_is_a_defect(small_calibration, defects):
    report = measure(small_calibration, defects)
    assert (report.mask, report.verdict) == (None, "fail")


@pytest.mark.parametrize(
    "line", [column(0), column(159), column(1), column(2, 3.5), row(0, 3.5), row(109), row(106)]
)
def test_a_line_in_the_outermost_pixels_fails(small_calibration, line):
    report = measure(small_calibration, [line])
    further_in = np.ones((110, 160))
    further_in[:, 80] += line.contrast
    expected = analyze(further_in, report.viewing).jnd
    assert report.verdict == "fail"
    assert 0.5 * expected < report.edge_jnd < 1.3 * expected
    assert [(defect.kind, defect.at_edge) for defect in report.defects] == [("line", True)]
    assert "FAIL by the edge JND" in summary(report)


def test_an_edge_line_fails_every_limit_that_would_see_it_further_in(small_calibration):
    (bench := small_bench()).load_panel([column(0)])
    for limit in ("jnd", "worst_jnd", "extended_jnd", "defect_jnd", "defect_count"):
        most = 0 if limit == "defect_count" else 2
        assert judged(small_calibration, bench, {"measurement": limit, "max": most}).verdict == "fail"


def test_in_a_saved_image_an_edge_line_is_a_warning():
    image = np.full((110, 160), 100.0)
    image[:, 0] = 0
    report = analyze(image, Viewing(35), limit=2)
    assert report.verdict == "pass"
    assert "loose crop" in report.warnings[0]


def test_a_notch_may_not_grow(notched_calibration):
    assert measure(notched_calibration, bench=small_bench(panel=NOTCHED)).verdict == "pass"
    for notch_mm in ((10.5, 2.5), (9, 3.25)):
        bench = small_bench(panel={**NOTCHED, "notch_mm": notch_mm})
        assert measure(notched_calibration, bench=bench).verdict == "fail"
    assert measure(notched_calibration, [row(109)], small_bench(panel=NOTCHED)).verdict == "fail"


def test_a_lit_bezel_is_no_stuck_line():
    bench = small_bench(panel={"bezel_cd_m2": 0.7})
    assert measure(calibrate(bench.rig, frames=8), bench=bench, level=0, frames=8).edge_jnd == 0


def test_mura_in_step_with_the_moire_is_not_passed():
    lens = {"sampling": 2.125, "rotation_deg": 0, "tilt_deg": (0, 0), "distortion": (0, 0), "blur_px": 0.5}
    bench = small_bench(lens=lens, sensor={"width": 420, "height": 300})
    calibration = calibrate(bench.rig, frames=16)
    geometry = calibration.manifest.geometry.model_copy(update={"moire": None})
    released = replace(calibration, manifest=calibration.manifest.model_copy(update={"geometry": geometry}))
    bench.load_panel(seat=(0.1, 0.2, 0))
    assert Photometer(bench.rig, calibration).measure(limit=2, frames=4).verdict == "pass"
    bench.load_panel([Stripes(8, 0.03)], seat=(0.3, 0, 0))
    for each in (calibration, released):
        report = Photometer(bench.rig, each).measure(limit=2, frames=4)
        assert (report.verdict, report.doubts[-1].cause) == ("error", "moire")
        assert report.doubts[-1].hides_jnd >= analyze(bench.true_luminance(128), report.viewing).jnd


def test_a_pattern_too_fine_for_the_camera_is_not_passed():
    bench = small_bench(lens={"sampling": 1.35, "blur_px": 1.0})
    report = measure(calibrate(bench.rig, frames=16), [Stripes(2, 0.13)], bench)
    true_jnd = analyze(bench.true_luminance(128), report.viewing).jnd
    assert report.jnd < 2 < true_jnd / 2
    assert report.verdict == "error"
    assert max(doubt.hides_jnd for doubt in report.doubts) + report.jnd >= true_jnd


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"sampling": 1.8 * 0.88}, "88 % of"),
        ({"sampling": 1.8 * 1.08}, "108 % of"),
        ({"mirrored": True}, "mirrored"),
        ({"rotation_deg": 180}, "turned"),
    ],
)
def test_a_picture_of_another_size_or_orientation_is_not_passed(small_calibration, change, cause):
    report = measure(small_calibration, bench=small_bench(lens=change))
    assert report.verdict == "error"
    assert cause in report.error
    assert cause in summary(report)


def test_a_dim_panel_passes_only_a_recipe_that_allows_it(small_calibration):
    (bench := small_bench()).brightness = 0.2
    mura = {"measurement": "jnd", "max": 2}
    outcome = judged(small_calibration, bench, mura).outcome
    assert (outcome.verdict, outcome.fault) == ("error", "untrusted")
    for least, verdict in ((10, "pass"), (100, "fail")):
        light = {"measurement": "luminance_cd_m2", "min": least}
        assert judged(small_calibration, bench, mura, light).verdict == verdict
    # The doubt stays with a capture that is analysed by hand, and a fail stands in spite of it.
    capture = Photometer(bench.rig, small_calibration).capture(frames=4)
    assert analyze(capture.image, Viewing(35), acquisition=capture.acquisition, limit=2).verdict == "error"
    bench.load_panel([column(80)])
    assert (
        judged(small_calibration, bench, mura, {"measurement": "uniformity_percent", "min": 50}).verdict
        == "fail"
    )


def test_a_saved_frame_that_is_out_of_focus_is_refused(small_calibration):
    (bench := small_bench()).refocus(2.4)
    bench.rig.display.show(np.full((110, 160, 3), 0.5))
    with pytest.raises(UntrustedError, match="out of focus"):
        develop_frame(small_calibration, bench.rig.camera.grab(0.025), 500)


def test_a_pass_on_the_standard_jnd_alone_says_so_everywhere(tmp_path):
    y, x = np.mgrid[-320:320, -480:480] / 40
    cloud = 100 * (1 + 0.14 * np.exp(-(x**2 + y**2) / 8))
    report = analyze(cloud, Viewing(40), limit=2)
    assert report.verdict == "pass"
    assert report_json(report)["unjudged_over_limit"]["broad_jnd"] > 4
    assert "STANDARD JND ONLY" in summary(report)
    assert "--judge-all" in report.warnings[0]
    assert "standard JND only" in write_report(report, tmp_path)[1].read_text(encoding="utf-8")
    assert analyze(cloud, Viewing(40), limit=2, judge_all=True).verdict == "fail"


def test_a_recipe_can_judge_every_jnd(calibration):
    (bench := Bench(1)).load_panel([Cloud(40, 25, 12, 0.11)])
    passed = judged(calibration, bench, {"measurement": "jnd", "max": 2})
    assert passed.verdict == "pass"
    assert "worst_jnd" in passed.summary()
    assert judged(calibration, bench, {"measurement": "worst_jnd", "max": 2}).verdict == "fail"


def test_an_eight_bit_array_reads_as_its_file_does(cli, tmp_path):
    from PIL import Image

    y, x = np.mgrid[-100:100, -160:160]
    grey = np.rint(128 - 6 * np.exp(-(x**2 + y**2) / 200)).astype(np.uint8)
    picture = np.dstack([grey] * 3)
    Image.fromarray(picture).save(tmp_path / "spot.png")
    expected = cli("analyze", tmp_path / "spot.png", "--ppd", 40, "--json").json["jnd"]
    for array in (picture, grey):
        report = analyze(array, Viewing(40), limit=2)
        assert (report.jnd, report.verdict, report.absolute) == (pytest.approx(expected), "fail", False)
    for array in (picture.astype(float), picture / np.float32(255), picture.astype(np.uint16) * 257):
        assert analyze(array, Viewing(40), limit=2).verdict == "error"


def test_a_level_whose_analysis_fails_is_not_replaced_by_the_next(small_calibration, monkeypatch):
    def failing(image, *arguments, acquisition, **options):
        if acquisition.level[0] == 128:
            raise InputError("no analysis")
        return analyze(image, *arguments, acquisition=acquisition, **options)

    monkeypatch.setattr(measuring, "analyze", failing)
    reports = Photometer(small_bench().rig, small_calibration).measure_levels([255, 128, 64], frames=2)
    assert next(reports).acquisition.level[0] == 255
    with pytest.raises(InputError, match="no analysis"):
        next(reports)


def test_a_cloud_that_fills_a_small_field_is_not_taken_for_its_falloff():
    y, x = np.mgrid[-36:36, -52:52] / 34
    cloud = 100 * (1 - 0.12 * np.exp(-(x**2 / 4.5 + y**2 / 0.72)))
    assert analyze(cloud, Viewing(34), limit=2, judge_all=True).verdict == "fail"


def test_an_unlit_area_that_calibration_does_not_mask_is_named():
    bench = small_bench(panel={"holes_mm": ((10, 10, 1.5),)})
    assert any("count as a defect" in warning for warning in calibrate(bench.rig, frames=4).warnings)


def test_a_recipe_that_masks_most_of_the_panel_says_so(small_calibration):
    masks = [{"name": "logo", "box_percent": [25, 25, 75, 75], "outside": True}]
    limits, patterns = [{"measurement": "jnd", "max": 2}], [{"name": "grey", "level": 128}]
    recipe = Recipe(name="r", distance_mm=500, frames=2, patterns=patterns, masks=masks, limits=limits)
    assert (
        "75 % of the panel is masked"
        in inspect(Photometer(small_bench().rig, small_calibration), recipe).warnings[-1]
    )


def test_a_gross_ramp_is_no_falloff():
    ramp = np.tile(np.linspace(25, 100, 688), (388, 1))
    assert analyze(ramp, Viewing(17.5), limit=2, judge_all=True).verdict == "fail"


def test_a_shallow_notch_is_a_cutout():
    bench = small_bench(panel={"notch_mm": (9, 0.75)})
    assert measure(calibrate(bench.rig, frames=8), bench=bench).verdict == "pass"
