"""A recipe takes light until it is decided, and what it decides is still right."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import calibrate
from drivers import UntrustedError
from drivers.simulated import PixelFault, Spot
from instrument import Photometer, Viewing, analyze
from instrument.inspection.inspecting import evaluate, inspect, measure_once
from tests.benches import small_bench
from tests.instrument.inspection.line import PANEL, SENSOR, counted, line_recipe


def line_bench(flaws=(), sensor=None, **panel):
    sensor = SENSOR | {"width": 400, "height": 300} | (sensor or {})
    bench = small_bench(panel=PANEL | panel, lens={"sampling": 2.1, "blur_px": 0.9}, sensor=sensor)
    bench.load_panel(flaws)
    return bench


@pytest.fixture(scope="module")
def photometer_for():
    calibration = calibrate(line_bench().rig)
    return lambda bench: Photometer(counted(bench.rig), calibration)


def true_jnd(bench):
    return analyze(bench.true_luminance(128), Viewing.from_pitch(0.25, 500)).jnd


def spot_of(jnd, x=20, y=14):
    return Spot(x, y, 1.5, -0.05 * jnd / true_jnd(line_bench([Spot(x, y, 1.5, -0.05)])))


@pytest.mark.parametrize("switchable", [False, True])
@pytest.mark.parametrize("distance_mm", [400, 500])
@pytest.mark.parametrize(("contrast", "verdict"), [(0, "pass"), (-0.25, "fail"), (0.3, "fail")])
def test_a_plain_panel_takes_20_frames_and_8_s(photometer_for, switchable, distance_mm, contrast, verdict):
    photometer = photometer_for(line_bench([Spot(20, 14, 1.5, contrast)], switchable=switchable))
    found = inspect(photometer, line_recipe(distance_mm=distance_mm))
    exposures_s = photometer.rig.camera.exposures_s
    assert found.verdict == verdict
    assert len(exposures_s) <= 20
    assert sum(exposures_s) <= 8
    assert all({"flicker", "stability"} <= set(capture.acquisition.checks) for capture in found.captures)
    assert bool(found.outcome.defects) == bool(contrast)


def test_a_pixel_that_is_stuck_on_costs_one_frame_a_pattern_and_reads_true(photometer_for):
    bench = line_bench([PixelFault(80, 50, "bright")])
    photometer = photometer_for(bench)
    found = inspect(photometer, line_recipe())
    assert found.verdict == "fail"
    assert len(photometer.rig.camera.exposures_s) <= 20
    truth = analyze(bench.true_luminance(64), Viewing.from_pitch(0.25, 500)).jnd
    assert found.reports["64"].jnd == pytest.approx(truth, rel=0.05)


def test_a_station_stops_early_but_not_on_its_golden_panel(calibration, tmp_path):
    harness = pytest.importorskip("tests.instrument.station.harness")
    calibration.save(tmp_path / "camera.cal")
    recipe = harness.RECIPE.replace("frames = 2", 'golden = { serial = "gold" }').partition("grades")[0]
    with harness.running(tmp_path, tmp_path / "camera.cal", [recipe]) as line:
        golden, panel = (line.ask(f"MEASURE {serial}") for serial in ("gold", "SN-1"))
    assert (golden["verdict"], panel["verdict"]) == ("pass", "pass")
    assert golden["patterns"][0]["noise_floor_jnd"] < 0.15 < panel["patterns"][0]["noise_floor_jnd"]


def test_near_the_limit_no_verdict_is_wrong_and_the_interval_holds_the_truth(photometer_for):
    rng, verdicts = np.random.default_rng(0), []
    for jnd in (2.0, 2.7, 2.9, 3.0, 3.1, 3.3, 4.0):
        bench = line_bench([spot_of(jnd, *rng.uniform((15, 11), (25, 16)))], switchable=True)
        (check,) = inspect(photometer_for(bench), line_recipe([32])).outcome.checks
        truth = analyze(bench.true_luminance(32), Viewing.from_pitch(0.25, 500)).jnd
        assert check.verdict != ("pass" if truth > 3 else "fail")
        assert check.low < truth < check.high
        verdicts.append(check.verdict)
    assert verdicts[:2] + verdicts[-2:] == ["pass", "pass", "fail", "fail"]


def test_only_an_undecided_limit_goes_on_to_full_precision(photometer_for):
    limits = [{"measurement": "jnd", "max": most, "pattern": name} for name, most in (("255", 6), ("128", 3))]
    found = inspect(photometer_for(line_bench([spot_of(3)])), line_recipe([255, 128], limits=limits))
    white, grey = found.outcome.patterns
    assert found.verdict == "marginal"
    assert grey.noise_floor_jnd < 0.2 < white.noise_floor_jnd


def test_a_grade_is_decided_too(photometer_for):
    grades = [{"name": "A", "limits": [{"measurement": "jnd", "max": 0.6}]}, {"name": "B"}]
    recipe = line_recipe([64], grades=grades)
    assert inspect(photometer_for(line_bench()), recipe).outcome.grade == "A"
    assert inspect(photometer_for(line_bench([spot_of(1)])), recipe).outcome.grade == "B"


@pytest.mark.parametrize(("contrast", "limit_jnd"), [(0.3, 2.5), (0.45, 6)])
def test_a_fault_at_the_edge_is_not_underrated_for_lack_of_light(photometer_for, contrast, limit_jnd):
    def photometer():
        return photometer_for(line_bench([Spot(0.2, 14, 0.4, contrast)], switchable=True))

    recipe = line_recipe([32], limits=[{"measurement": "worst_jnd", "max": limit_jnd}])
    assert measure_once(photometer(), recipe, None).verdict == "fail"
    assert inspect(photometer(), recipe).verdict == "fail"


def test_a_faint_defect_is_not_lost_for_lack_of_light(photometer_for):
    recipe = line_recipe([64], limits=[{"measurement": "defect_count", "max": 0}])
    assert inspect(photometer_for(line_bench([spot_of(1.2)])), recipe).verdict == "fail"
    assert inspect(photometer_for(line_bench()), recipe).verdict == "pass"


@pytest.mark.parametrize("measurement", ["defect_count", "defect_area_mm2"])
def test_a_kept_brief_capture_cannot_pass_a_limit_that_needs_more_light(photometer_for, measurement):
    brief = inspect(photometer_for(line_bench()), line_recipe([32]))
    stricter = line_recipe([32], limits=[{"measurement": measurement, "max": 0}])
    assert "too little light" in evaluate(brief.captures, brief.pitch_mm, stricter).outcome.error


def test_noise_cannot_fail_a_panel_when_the_camera_is_noisier_than_it_was(photometer_for):
    found = inspect(photometer_for(line_bench(sensor={"read_noise_e": 250})), line_recipe([128]))
    assert found.verdict == "pass"


@pytest.mark.parametrize(("drift", "check"), [(0.01, "stability"), (0, "flicker")])
def test_unsteady_light_is_still_refused_with_its_cause(photometer_for, drift, check):
    bench = line_bench()
    bench.drift_per_frame = drift
    photometer = photometer_for(bench)
    grab, rng = photometer.rig.camera.grab, np.random.default_rng(1)

    def unsteady(exposure_s):
        bench.brightness = rng.uniform(0.97, 1.03)
        return grab(exposure_s)

    photometer.rig.camera.grab = grab if drift else unsteady
    # Without the long search for a pulse rate that follows a refusal.
    photometer._pacing.run = lambda rig, calibration, work: work(rig, calibration.shutter(rig))
    with pytest.raises(UntrustedError) as refusal:
        inspect(photometer, line_recipe([255, 128]))
    assert refusal.value.check == check


def test_fixed_frames_and_reference_measurements_keep_their_precision(photometer_for):
    photometer = photometer_for(line_bench())
    (fixed,) = inspect(photometer, line_recipe([32], frames=6)).captures
    assert fixed.acquisition.frames == 6
    assert fixed.acquisition.exposures_s[-1] > 0.7
    (full,) = measure_once(photometer, line_recipe([128]), None).captures
    assert full.acquisition.noise_floor_jnd < 0.2


def test_the_next_panel_starts_from_this_ones_exposure_and_is_still_checked(photometer_for):
    bench = line_bench()
    bench.brightness = 0.72
    photometer, recipe = photometer_for(bench), line_recipe([128])
    calibration = photometer.calibration
    geometry = calibration.manifest.geometry.model_copy(update={"dot_exposure_s": 0.002})
    photometer.calibration = replace(
        calibration, manifest=calibration.manifest.model_copy(update={"geometry": geometry})
    )
    counts = []
    for _ in range(2):
        bench.load_panel()
        photometer.rig.camera.exposures_s.clear()
        assert inspect(photometer, recipe).verdict == "pass"
        counts.append(len(photometer.rig.camera.exposures_s))
    assert counts[1] < counts[0]
    bench.brightness = 0.6
    assert "white reads" in inspect(photometer, recipe).outcome.error
