"""Dirt on the glass, dust in the camera and another product are not taken for the panel's own."""

import re

import pytest

from calibration import calibrate, verify
from drivers import InputError, Setup, UntrustedError
from drivers.simulated import Cloud, Line, Spot
from instrument import Photometer
from instrument.inspection.inspecting import inspect
from instrument.inspection.recipe import Recipe
from instrument.station.dust_watch import DustWatch
from tests.benches import small_bench
from tests.paths import FIXTURES

FLAW = Spot(20, 14, 1.5, -0.06)
TINY = {"width_px": 90, "height_px": 66}
LINT, PRINT = Line(10, 8, 13, 9, 0.1, -0.2), Cloud(22, 15, 4, -0.015)


def side_lit(*defects, dirt=(), **specs):
    bench = small_bench(**specs)
    bench.rig.side_light = bench.side_light
    bench.load_panel(defects, dirt=dirt)
    return bench


@pytest.mark.parametrize("dirt", [LINT, PRINT], ids=["lint", "fingerprint"])
def test_dirt_is_to_be_cleaned(small_calibration, dirt):
    with pytest.raises(UntrustedError, match="clean and repeat") as caught:
        Photometer(side_lit(dirt=[dirt]).rig, small_calibration).measure(limit=2)
    assert caught.value.check == "dirt"


def test_a_flaw_under_clean_glass_is_the_panels_even_if_the_display_is_late(small_calibration):
    bench = side_lit(FLAW, panel={"delay_s": 0.2})
    report = Photometer(bench.rig, small_calibration).measure(limit=1, frames=4)
    assert report.verdict == "fail"
    assert "dirt" in report.acquisition.checks


def test_a_dirty_panel_is_no_calibration_panel(small_calibration):
    with pytest.raises(UntrustedError, match="clean and repeat"):
        calibrate(side_lit(dirt=[LINT]).rig, camera=small_calibration)


def test_verify_tells_dust_from_a_flaw_by_moving_the_panel(small_calibration):
    bench = small_bench()
    bench.load_panel([FLAW])
    result = verify(bench.rig, small_calibration, move_panel=True)
    assert (result.passed, result.warnings) == (True, ())
    bench.load_panel()
    bench.add_dust(120, 90)
    result = verify(bench.rig, small_calibration)
    (warning,) = result.warnings
    assert not result.passed
    assert "dust" in warning
    assert [int(n) for n in re.findall(r"\d+", warning)] == pytest.approx([120, 90], abs=2)
    result = verify(bench.rig, small_calibration, move_panel=True)
    assert result.dust
    assert not result.passed


def test_the_calibration_panels_own_spot_is_no_dust(small_calibration):
    (bench := small_bench()).load_panel([Spot(8, 8, 1.5, -0.06)])
    assert verify(bench.rig, calibrate(bench.rig, camera=small_calibration)).passed


@pytest.mark.parametrize("dusty", [True, False])
def test_the_station_notices_a_flaw_that_stays_with_the_camera(small_calibration, dusty):
    bench, watch = small_bench(), DustWatch()
    recipe = Recipe(
        name="r",
        distance_mm=500,
        frames=4,
        patterns=[{"name": "grey", "level": 128}],
        limits=[{"measurement": "jnd", "max": 2}],
    )
    if dusty:
        bench.add_dust(120, 90, depth=0.06)
    for serial, x_mm in enumerate((-0.5, 0.0, 0.5)):
        assert watch.warning is None
        bench.load_panel([] if dusty else [FLAW], seat=(x_mm, 0, 0))
        watch.see(str(serial), inspect(Photometer(bench.rig, small_calibration), recipe))
    assert ("stayed with the camera" in (watch.warning or "")) == dusty


@pytest.mark.parametrize("layout", ["mono", "rgb"])
def test_another_backlight_widens_the_interval_until_it_has_its_own_profile(layout):
    first, second = (
        small_bench(panel={"spectra": name, **TINY}, sensor={"layout": layout, "width": 200, "height": 150})
        for name in ("white_led", "quantum_dot")
    )
    camera = calibrate(first.rig, frames=4)
    assert "spectrum" not in [doubt.cause for doubt in Photometer(first.rig, camera).capture(frames=2).doubts]
    truth = second.true_luminance(128).mean()

    def error_percent(capture):
        return abs(100 * ((capture.image if layout == "mono" else capture.image[..., 1]).mean() / truth - 1))

    capture = Photometer(second.rig, camera).capture(frames=2)
    assert error_percent(capture) < capture.acquisition.luminance_uncertainty_percent
    assert "spectrum" in [doubt.cause for doubt in capture.doubts]

    assert "another spectrum" in " ".join(verify(second.rig, camera, tolerance_percent=0.5).warnings)

    asked, prepare = set(), second.rig.operator.prepare
    second.rig.operator.prepare = lambda setup: asked.add(setup) or prepare(setup)
    profile = calibrate(second.rig, camera=camera)
    assert asked == {Setup.PANEL, Setup.METER}
    assert profile.expires_utc == camera.expires_utc
    assert error_percent(Photometer(second.rig, profile).capture(frames=2)) < 0.5


def test_a_profile_needs_this_cameras_calibration(small_calibration):
    with pytest.raises(UntrustedError, match="does not fit this camera"):
        calibrate(small_bench(sensor={"serial": "other"}).rig, camera=small_calibration)
    with pytest.raises(InputError, match="must be a Calibration"):
        calibrate(small_bench().rig, camera="camera.cal")


def test_the_command_never_replaces_the_cameras_calibration(cli, small_calibration, tmp_path):
    small_calibration.save(path := tmp_path / "camera.cal")
    outcome = cli("calibrate", "--rig", FIXTURES / "simulated-rig.toml", "--camera", path, "--out", path)
    assert outcome.status == 2
    assert "name another file" in outcome.err
