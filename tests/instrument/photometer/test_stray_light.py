"""Room light, a warm sensor, glare and viewing angle, against the simulator's truth."""

import math
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from calibration import calibrate, load, verify
from drivers import DeviceError, InputError, Reading, Setup, UntrustedError
from drivers.displays.patterns import flat_field
from drivers.simulated import EdgeLeak, Spot
from instrument import Photometer, Viewing, analyze
from tests.benches import small_bench
from tests.benchmarks.accuracy import local
from tests.calibration.other_bench import OtherBench

SWITCH = {"switchable": True}
QUIET = {"full_well_e": 2e6, "sensitivity": 4e5, "bits": 16}
LCD = {"pitch_mm": 2.7, "white_at_30_deg": 0.8, "black_at_30_deg": 2.0}


def lit_room(panel=None, lens=None):
    bench = small_bench(panel=panel, lens=lens)
    bench.room_light_cd_m2, bench.power_lamp_cd_m2 = 0.05, 20.0
    return bench


def errors_percent(bench, report, level, distance_mm=None):
    truth = bench.true_luminance(level, distance_mm)
    return 100 * np.abs(local(report.luminance, None) / local(truth, None) - 1)


@pytest.fixture(scope="module")
def uncovered():
    """Made in a lit room, through 1 % of glare, with no lens cap."""
    bench = lit_room(SWITCH, {"glare": 0.01})
    bench.lens_cap = False
    return calibrate(bench.rig, frames=8)


def test_the_off_frame_removes_the_room_and_a_warm_sensor(uncovered):
    bench = lit_room(SWITCH, {"glare": 0.01})
    bench.warming_c = 20
    report = Photometer(bench.rig, uncovered).measure(0)
    assert errors_percent(bench, report, 0).max() < 0.5
    assert report.jnd == pytest.approx(report.noise_floor_jnd, rel=0.3)
    assert report.jnd < 0.5
    assert uncovered.manifest.sensor.dark_method == "panel"
    assert verify(bench.rig, uncovered).passed


def test_without_a_switch_the_intervals_hold_and_verify_names_the_room(small_calibration):
    bench = lit_room()
    report = Photometer(bench.rig, small_calibration).measure(0, limit=2)
    errors = errors_percent(bench, report, 0)
    assert errors.mean() > 8
    assert np.mean(errors < report.acquisition.luminance_uncertainty_percent) > 0.95
    assert 2 < report.jnd <= report.jnd_uncertainty
    assert report.verdict == "marginal"
    checked = verify(bench.rig, small_calibration)
    assert not checked.passed
    assert checked.room_cd_m2 == pytest.approx(0.05, rel=0.1)
    assert "room light" in checked.warnings[0]


def test_calibration_notices_a_bright_room_and_keeps_its_scale():
    bench = small_bench()
    bench.room_light_cd_m2 = 0.4
    calibration = calibrate(bench.rig, frames=4)
    assert calibration.manifest.photometry.room_cd_m2 == pytest.approx(0.4, rel=0.05)
    white, black = Photometer(bench.rig, calibration).measure_levels([255, 0], frames=4)
    assert errors_percent(bench, white, 255).mean() < 0.3
    assert errors_percent(bench, black, 0).mean() < black.acquisition.luminance_uncertainty_percent


class EvenRoom:
    """A camera that sees even light on the panel. The simulator's room is uneven, which adds to a JND."""

    def __init__(self, bench, cd_m2):
        self._bench, self.info, self.cd_m2, self._on = bench, bench.rig.camera.info, cd_m2, True
        means = []
        for level in (255, 0):
            bench.rig.display.show(flat_field(bench.rig.display.panel, level))
            frames = [bench.rig.camera.grab(0.002) for _ in range(30)]
            means.append(np.mean([frame.pixels / frame.exposure_s for frame in frames], axis=0))
        self._dn_per_s = (means[0] - means[1]) / bench.panel_spec.white_cd_m2

    def prepare(self, setup):
        self._on = setup == Setup.PANEL
        self._bench.rig.operator.prepare(setup)

    def grab(self, exposure_s):
        frame = self._bench.rig.camera.grab(exposure_s)
        counts = frame.pixels + self._on * self.cd_m2 * frame.exposure_s * self._dn_per_s
        return replace(frame, pixels=counts.round().clip(0, self.info.full_scale).astype(np.uint16))


def with_spot(bench, level):
    """The true JND of a spot that is put on the panel."""
    bench.load_panel([Spot(12, 9, 1.5, -0.15)])
    return analyze(bench.true_luminance(level), Viewing.from_pitch(bench.panel_spec.pitch_mm, 500)).jnd


def test_a_room_that_is_lit_after_calibration_passes_no_flaw_and_is_named(small_calibration):
    bench = small_bench()
    room = EvenRoom(bench, 0.3 * bench.true_luminance(32).mean())
    photometer = Photometer(replace(bench.rig, camera=room), small_calibration)
    true_jnd = with_spot(bench, 32)
    report = photometer.measure(32, limit=0.95 * true_jnd, frames=8)
    assert report.jnd < 0.85 * true_jnd < true_jnd < report.jnd + report.jnd_uncertainty
    assert report.verdict == "marginal"
    assert "room-light" in [doubt.cause for doubt in report.doubts]
    room.cd_m2 = 3.0
    with pytest.raises(UntrustedError, match="room light falls on it"):
        photometer.measure(0, frames=2)


def test_room_light_that_fooled_the_meter_too_passes_no_flaw():
    bench = small_bench()
    room, meter = EvenRoom(bench, 1.0), bench.rig.meter
    stands_back = SimpleNamespace(name="telescopic", read=lambda: Reading(meter.read().luminance + 1))
    rig = replace(bench.rig, camera=room, operator=room, meter=stands_back)
    calibration, true_jnd = calibrate(rig, frames=4), with_spot(bench, 0)
    report = Photometer(rig, calibration).measure(0, limit=true_jnd / 2, frames=8)
    assert report.jnd < report.limit
    assert report.verdict != "pass"


def test_a_switch_that_leaves_the_backlight_on_passes_no_black():
    bench = small_bench()
    display, shown = bench.rig.display, []

    def show(image):
        shown[:] = [image]
        display.show(image)

    def switch(on):
        if shown:
            display.show(shown[0] * on)

    rig = replace(bench.rig, display=SimpleNamespace(panel=display.panel, show=show, switch=switch))
    calibration = calibrate(rig, frames=4)
    true_jnd = with_spot(bench, 0)
    report = Photometer(rig, calibration).measure(0, limit=true_jnd / 2)
    assert report.jnd < report.limit
    assert report.verdict == "error"
    assert "turns the backlight off" in report.error


def test_room_light_that_the_meter_sees_is_taken_from_its_readings(uncovered):
    bench = lit_room(SWITCH, {"glare": 0.01})
    meter = bench.rig.meter

    class StandsBack:
        name = "telescopic"

        def read(self):
            try:
                return Reading(meter.read().luminance + 0.3)
            except DeviceError:
                return Reading(0.3)

    checked = verify(replace(bench.rig, meter=StandsBack()), uncovered)
    assert checked.passed
    assert abs(checked.worst_percent) < 0.3


def test_the_panel_is_switched_on_again_after_a_fault(uncovered):
    bench, states = lit_room(SWITCH, {"glare": 0.01}), []

    def switch(on):
        states.append(on)
        bench.camera_plugged = on

    bench.rig.display.switch = switch
    with pytest.raises(DeviceError):
        Photometer(bench.rig, uncovered).capture(128, frames=2)
    assert states == [False, True]


@pytest.mark.parametrize("level", [128, 0])
def test_a_switch_that_does_nothing_is_named(uncovered, level):
    bench = lit_room(SWITCH, {"glare": 0.01})
    bench.rig.display.switch = lambda on: None
    with pytest.raises(UntrustedError, match=r"check .*switch"):
        Photometer(bench.rig, uncovered).capture(level, frames=2)


def test_an_oleds_black_passes_and_a_glow_on_it_fails():
    bench = lit_room(SWITCH | {"black_cd_m2": 0.0005})
    photometer = Photometer(bench.rig, calibrate(bench.rig, frames=4))
    report = photometer.measure(0, limit=1)
    assert (report.verdict, report.jnd < 0.5) == ("pass", True)
    assert report.luminance.mean() < 0.002
    assert "true-black" in [doubt.cause for doubt in report.doubts]
    bench.load_panel([EdgeLeak("left", 14, 4, 6, 0.05)])
    assert photometer.measure(0, limit=1).verdict == "fail"


def test_an_oleds_black_without_a_switch_neither_passes_nor_fails():
    calibration = calibrate(small_bench(panel={"black_cd_m2": 0}).rig, frames=4)
    for room_cd_m2, black_cd_m2 in ((0.05, 0), (0, 0.002)):
        bench = small_bench(panel={"black_cd_m2": black_cd_m2})
        bench.room_light_cd_m2 = room_cd_m2
        report = Photometer(bench.rig, calibration).measure(0, limit=1, frames=16)
        assert report.verdict == "error"
        assert [doubt.cause for doubt in report.doubts if doubt.hides_jnd is None] == ["room-light"]
        assert report.jnd_uncertainty >= report.jnd
        assert report.acquisition.luminance_uncertainty_percent >= 100
    with pytest.raises(UntrustedError, match="gives no light") as caught:
        Photometer(small_bench(panel={"black_cd_m2": 0}).rig, calibration).measure(0, frames=16)
    assert caught.value.check == "signal"


def test_a_bend_too_tight_for_the_camera_widens_the_intervals(tmp_path):
    phone = {"pitch_mm": 0.45, "bent_edges": (4.0, 40.0), "white_at_30_deg": 0.8}
    bench, table = (
        small_bench(3, SWITCH | phone, {"distance_mm": 300, "sampling": 1.6}, QUIET),
        tmp_path / "angles.csv",
    )
    table.write_text(bench.true_angle_table())
    report = Photometer(bench.rig, calibrate(bench.rig, angles=table, frames=8)).measure(128, 340, frames=8)
    assert (
        1
        < errors_percent(bench, report, 128, 340).max()
        < 1.5 * report.acquisition.luminance_uncertainty_percent
    )
    true_jnd = analyze(bench.true_luminance(128, 340), report.viewing).jnd
    assert abs(report.jnd - true_jnd) < report.jnd_uncertainty
    assert any("bend too tightly" in doubt.message for doubt in report.doubts)


def test_the_flat_field_of_a_quiet_sensor_is_not_the_noise_floor():
    bench = small_bench(sensor=QUIET)
    one_frame = (0.8 * 2e6) ** -0.5
    assert calibrate(bench.rig).sensor.flat_noise < one_frame / 5


def test_checkerboard_contrast_through_glare(uncovered, small_calibration, tmp_path):
    bench = lit_room(SWITCH, {"glare": 0.01})
    uncovered.save(tmp_path / "camera.cal")
    board = Photometer(bench.rig, load(tmp_path / "camera.cal")).checkerboard()
    assert board.contrast_ratio == pytest.approx(550 / 0.5, rel=0.1)
    assert board.low < 1100 < board.high < 2000
    # A calibration that knows no glare reads far too low, and says so.
    manifest = small_calibration.manifest.model_copy(update={"glare": None})
    board = Photometer(bench.rig, replace(small_calibration, manifest=manifest)).checkerboard()
    assert board.low < board.contrast_ratio < 400
    assert math.isinf(board.uncertainty)
    assert "glare" in board.warnings[-1]


def test_glare_of_another_shape_that_arises_behind_the_vignetting():
    class Glaring(OtherBench):
        def _light(self):
            light = super()._light() * self._gain
            if self._setup.name == "PANEL":
                halo = cv2.GaussianBlur(light.astype("f4"), (0, 0), 20, borderType=cv2.BORDER_CONSTANT)
                light = light + 0.005 * (light.mean() + halo)
            return light / self._gain

    bench = Glaring()
    board = Photometer(bench.rig, calibrate(bench.rig, frames=4)).checkerboard()
    assert board.glare_cd_m2 > 2 * board.black_cd_m2
    assert board.contrast_ratio == pytest.approx(600 / 0.6, rel=0.1)


def test_a_table_of_angles_gives_the_viewers_light(tmp_path):
    bench, table = small_bench(3, SWITCH | LCD, {"distance_mm": 450}, QUIET), tmp_path / "angles.csv"
    table.write_text(bench.true_angle_table([0, 128, 255]))
    calibration = calibrate(bench.rig, angles=table)
    without = replace(calibration, manifest=calibration.manifest.model_copy(update={"angles": None}))
    for level, most_percent in ((32, 1), (0, 3)):
        report = Photometer(bench.rig, calibration).measure(level, 1000, frames=4)
        assert errors_percent(bench, report, level, 1000).max() < most_percent
    report = Photometer(bench.rig, without).measure(0, 1000, frames=4)
    errors = errors_percent(bench, report, 0, 1000)
    assert errors.mean() > 15
    assert np.mean(errors < report.acquisition.luminance_uncertainty_percent) > 0.95
    assert any("from 450 mm" in sentence for sentence in report.assumptions)
    unknown = replace(without, manifest=without.manifest.model_copy(update={"camera_distance_mm": None}))
    for level in (128, 0):
        report = Photometer(replace(bench.rig, camera_distance_mm=None), unknown).measure(
            level, 3000, frames=4
        )
        errors = errors_percent(bench, report, level, 3000)
        assert np.mean(errors < report.acquisition.luminance_uncertainty_percent) > 0.95
    with pytest.raises(InputError, match="camera_distance_mm"):
        calibrate(replace(bench.rig, camera_distance_mm=None), angles=table)
