"""Demura through the camera, judged by the simulator's truth."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calibration import calibrate
from drivers import InputError, Rig, Setup, UntrustedError
from drivers.simulated import Cloud, PixelFault, Spot
from instrument import Photometer, Viewing
from tests.benches import small_bench
from tests.instrument.measurements.demura.panels import grey, jnd, mean_xy, oled_mura, truth

SHAPE, VIEWING = (110, 160), Viewing.from_pitch(0.25, 400)


class Listening:
    def __init__(self, operator):
        self.operator, self.asked = operator, []

    def prepare(self, setup):
        self.asked.append(setup)
        self.operator.prepare(setup)


def test_pixel_mura_falls_to_a_third_between_the_levels_with_no_operator(small_calibration):
    bench = small_bench()
    bench.load_panel([PixelFault(40, 2, "dark")], mura=oled_mura(SHAPE))
    rig = Rig(bench.rig.camera, bench.rig.display)
    correction = Photometer(rig, small_calibration).demura([128, 32], 400, frames=8)
    for level in (48, 80, 150):
        before, after = truth(bench, correction, level)
        assert jnd(after[8:, :, 1], VIEWING) < jnd(before[8:, :, 1], VIEWING) / 3
        assert after[..., 1].mean() == pytest.approx(before[..., 1].mean(), rel=0.01)
        assert mean_xy(after) == pytest.approx(mean_xy(before), abs=0.001)
    before, after = truth(bench, correction, 255)
    assert after[..., 1].mean() == pytest.approx(before[..., 1].mean(), rel=0.03)
    assert not correction.apply(grey(SHAPE, 0)).any()
    for result in correction.results:
        assert result.jnd_before == pytest.approx(jnd(bench.true_luminance(result.level), VIEWING), rel=0.1)
        assert result.jnd_after < result.jnd_before / 3
    assert not correction.verified and "not verified" in correction.warnings[0]


def test_a_cloud_is_removed_by_a_small_table_and_verified(small_calibration):
    bench = small_bench()
    bench.load_panel([Cloud(18, 13, 3, 0.12, aspect=1.5)])
    rig = replace(bench.rig, operator=Listening(bench.rig.operator))
    correction = Photometer(rig, small_calibration).demura([96], 400, target_jnd=1, verify=True, frames=8)
    before, after = (jnd(xyz[..., 1], VIEWING) for xyz in truth(bench, correction, 96))
    assert before > 3 and after < 1
    assert correction.verified and correction.meets_target and correction.size_bytes <= 20 * 14
    assert rig.operator.asked == [Setup.PANEL, Setup.SHIFTED_PANEL]


def test_a_target_is_not_confirmed_without_verification(small_calibration):
    bench = small_bench()
    bench.load_panel([Cloud(18, 13, 3, 0.12, aspect=1.5)])
    correction = Photometer(bench.rig, small_calibration).demura([96], 400, target_jnd=2, frames=8)
    assert correction.results[0].jnd_after < 2
    assert correction.meets_target is None


def test_new_dust_in_the_camera_is_refused_from_the_second_position(small_calibration):
    bench = small_bench()
    bench.add_dust(170, 120, radius_px=8, depth=0.03)
    with pytest.raises(UntrustedError, match="clean the camera") as refusal:
        Photometer(bench.rig, small_calibration).demura([128], 400, verify=True, frames=8)
    assert refusal.value.check == "verification"


def test_a_shadow_far_broader_than_the_slide_is_refused_with_its_jnd(small_calibration):
    bench = small_bench()
    bench.add_dust(170, 120, radius_px=130, depth=0.06)
    photometer = Photometer(bench.rig, small_calibration)
    shadow_jnd = photometer.measure(128, 400, frames=8).jnd
    with pytest.raises(UntrustedError, match="broad shadow") as refusal:
        photometer.demura([128], 400, target_jnd=1, verify=True, frames=8)
    assert refusal.value.check == "verification"
    assert float(str(refusal.value).split("shadow of ")[1].split()[0]) == pytest.approx(shadow_jnd, rel=0.2)


def test_a_panel_that_was_not_moved_is_not_verified(small_calibration):
    rig = replace(small_bench().rig, operator=SimpleNamespace(prepare=lambda setup: None))
    with pytest.raises(UntrustedError, match="slid by only") as refusal:
        Photometer(rig, small_calibration).demura([128], 400, verify=True, frames=4)
    assert refusal.value.check == "verification"


def test_a_display_that_does_not_show_the_correction_is_refused(small_calibration):
    bench = small_bench()
    bench.load_panel([Spot(20, 14, 2, -0.1)])

    class Averaging:
        panel = bench.rig.display.panel

        def show(self, image):
            bench.rig.display.show(np.full_like(image, np.median(image)) if np.ptp(image) < 0.2 else image)

    with pytest.raises(UntrustedError, match="pixel for pixel"):
        Photometer(Rig(bench.rig.camera, Averaging()), small_calibration).demura([128], 400, frames=8)


def test_a_colour_camera_corrects_each_primary_of_a_panel_with_a_notch():
    bench = small_bench(panel={"notch_mm": (8, 3)}, lens={"blur_px": 1.1}, sensor={"layout": "rgb"})
    calibration = calibrate(bench.rig)
    bench.load_panel([Cloud(20, 15, 4, 0.2, tint=(1, -0.3, 0))])
    correction = Photometer(bench.rig, calibration).demura([128], 600, frames=8)

    def tint(xyz):
        return np.abs(mean_xy(xyz[50:70, 70:90]) - mean_xy(xyz[80:100, 10:30])).max()

    before, after = truth(bench, correction, 100)
    assert tint(before) > 0.01 and tint(after) < 0.001
    assert mean_xy(after) == pytest.approx(mean_xy(before), abs=0.001)


def test_nothing_in_step_with_the_moire_is_printed():
    bench = small_bench(lens={"sampling": 1.35, "blur_px": 0.45, "rotation_deg": 3})
    calibration = calibrate(bench.rig)
    bench.load_panel(mura=oled_mura(SHAPE, levels=[64]))
    correction = Photometer(bench.rig, calibration).demura([64], 400, frames=8)
    light = (correction.apply(grey(SHAPE, 64)) * 255 / 64) ** 2.2 @ (0.2126, 0.7152, 0.0722)
    x, _ = bench.true_position(*np.indices(SHAPE)[::-1])
    seen = Photometer(bench.rig, calibration).capture(64).acquisition.moire_removed_percent
    assert seen > 1 and 200 * abs(np.mean((light - light.mean()) * np.exp(2j * np.pi * x))) < 0.03


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [0, 64]}, "black is never"),
        ({"levels": []}, "1 to 16 greys"),
        ({"levels": 64}, "1 to 16 greys"),
        ({"levels": [2]}, "hardly follows"),
        ({"target_jnd": float("nan")}, "above zero"),
        ({"block_px": 2.5}, "whole number"),
        ({"verify": True}, "needs an operator"),
    ],
)
def test_bad_arguments_are_named(small_calibration, arguments, message):
    rig = replace(small_bench().rig, operator=None)
    with pytest.raises(InputError, match=message):
        Photometer(rig, small_calibration).demura(**arguments)
