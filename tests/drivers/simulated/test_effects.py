"""Each effect of a real bench, alone on an ideal one, against a closed form."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from drivers import DeviceError, InputError, Setup, TooDarkError
from drivers.simulated import Line, PanelSpec, SensorSpec, Spot
from drivers.simulated.effects.spectra import WAVELENGTHS_NM, observer
from tests.drivers.simulated.ideal import CENTRE, counts, ideal, seen, show

CIE_1931 = Path(__file__).parents[4] / "shared/data/spectra/ciexyz31_1.csv"
COUNTS_PER_CD_M2 = 65535 / 2 / 500
WIDE = {"pitch_mm": 10.0}  # 480 x 320 mm


def cd_m2(bench, exposure_s=1.0):
    return counts(bench, exposure_s) / COUNTS_PER_CD_M2 / exposure_s


def at(bench, image, x_px, y_px):
    x, y = bench.true_position(x_px, y_px)
    return image[round(float(y)), round(float(x))]


def read(bench, drive):
    show(bench, drive)
    bench.rig.operator.prepare(Setup.METER)
    return bench.rig.meter.read()


def test_room_light_and_the_power_lamp_stay_when_the_panel_is_off_and_miss_the_meter():
    bench = ideal({"switchable": True, "black_cd_m2": 2, "flicker_hz": 240})
    bench.room_light_cd_m2, bench.power_lamp_cd_m2 = 5, 100
    on = cd_m2(bench)
    bench.rig.display.switch(False)
    off = cd_m2(bench)
    assert off[46:50, 62:66].mean() == pytest.approx(5, rel=0.01)
    assert np.ptp(off[CENTRE]) > 2 and at(bench, off, 43, 37) > 30
    assert (on - off)[CENTRE].mean() == pytest.approx(2, rel=0.01)
    with pytest.raises(TooDarkError):
        read(bench, 0)
    bench.rig.display.switch(True)
    assert read(bench, 0).luminance == pytest.approx(2)
    assert not counts(bench).any()


def test_dark_current_doubles_every_seven_degrees():
    bench = ideal(sensor={"dark_current_e_s": 1e9})
    cold = counts(bench).mean()
    bench.warming_c = 14
    assert counts(bench).mean() == pytest.approx(4 * cold, rel=1e-3)


@pytest.mark.parametrize(("level", "factor"), [(255, 0.8), (0, 2.0)])
def test_camera_viewer_and_table_agree_at_thirty_degrees(level, factor):
    distance_mm = 195 / math.tan(math.radians(30))  # pixel 43 is 195 mm from the centre
    angles = {"black_cd_m2": 5, "white_at_30_deg": 0.8, "black_at_30_deg": 2}
    bench = ideal(WIDE | angles, {"distance_mm": distance_mm})
    expected = 5 * 2 + 495 * 0.8 * (level > 0)
    assert bench.rig.camera_distance_mm == distance_mm
    assert bench.true_luminance(level, distance_mm)[16, 43] == pytest.approx(expected, rel=1e-3)
    assert expected / bench.true_luminance(level)[16, 43] == pytest.approx(factor, rel=0.02)
    assert at(bench, seen(bench, level / 255), 43.25, 15.75) * 500 == pytest.approx(expected, rel=0.02)
    assert f"\n30,{level},{expected:g}\n" in bench.true_angle_table()


def test_glare_moves_its_share_of_the_light():
    picture = np.ones((32, 48, 3))
    picture[10:22, 18:30] = 0
    clear, veiled = (seen(ideal(lens={"glare": glare}), picture) for glare in (0, 0.1))
    assert clear[48, 64] < 1e-4 and 0.02 < veiled[48, 64] < 0.06
    assert 0.97 < veiled.sum() / clear.sum() < 1


def test_dirt_dims_the_panel_shines_in_the_side_light_and_is_not_in_the_truth():
    bench = ideal()
    lint = Line(12, 4, 12, 28, width=7, contrast=-0.5, unit="px")
    bench.load_panel([Spot(36, 16, 4, -0.5, unit="px")], dirt=[lint])
    assert at(bench, seen(bench, 1), 12, 16) == pytest.approx(0.5, abs=0.01)
    assert bench.true_luminance(255)[16, 12] == pytest.approx(500)
    show(bench, 0)
    bench.side_light.switch(True)
    lit = cd_m2(bench)
    assert at(bench, lit, 12, 16) > 50 * at(bench, lit, 36, 16) > 0


def test_new_dust_stays_with_the_camera():
    bench = ideal()
    bench.add_dust(60, 50, radius_px=5, depth=0.1)
    bench.rig.operator.prepare(Setup.SHIFTED_PANEL)
    assert seen(bench, 1)[50, [60, 70]] == pytest.approx([0.9, 1], abs=0.002)


def test_row_noise_is_shared_by_a_row_and_new_in_each_frame():
    bench = ideal(sensor={"row_noise_dn": 5, "offset_fraction": 0.01})
    change = counts(bench) - counts(bench)
    assert not np.ptp(change, axis=1).any()
    assert change.std() == pytest.approx(5 * math.sqrt(2), rel=0.2)


def test_a_late_pattern_comes_part_way_through_a_frame():
    bench = ideal({"delay_s": 0.2})
    show(bench, 1)
    assert not counts(bench, 0.1).any()
    left_s = 0.2 - bench.clock_s
    assert cd_m2(bench, 0.4)[CENTRE].mean() == pytest.approx(500 * (1 - left_s / 0.4), rel=1e-3)
    assert cd_m2(bench, 0.1)[CENTRE].mean() == pytest.approx(500, rel=1e-3)


def test_dynamic_contrast_follows_the_picture():
    bench = ideal({"dynamic_contrast": 0.6, "dynamic_contrast_s": 0.5, "black_cd_m2": 1})
    assert bench.true_luminance(0).mean() == pytest.approx(0.4)
    assert seen(bench, 1)[CENTRE].mean() == pytest.approx(1 - 0.6 * 0.5 * (1 - math.exp(-2)), rel=1e-3)
    assert read(bench, 1).luminance == pytest.approx(500, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "x_mm", "z_mm"),
    [
        ({"curve_radius_mm": 600}, 600 * math.sin(0.4), -600 * (1 - math.cos(0.4))),
        ({"bent_edges": (50, math.degrees(0.5))}, 190 + 100 * math.sin(0.5), 100 * (1 - math.cos(0.5))),
    ],
)
def test_a_curved_edge_is_where_a_pinhole_puts_it(shape, x_mm, z_mm):
    bench = ideal(WIDE | shape, {"distance_mm": 500})
    scale = 0.2 * 500 / (500 + z_mm)
    assert bench.true_position(47.5, 25.5) == pytest.approx((63.5 + x_mm * scale, 47.5 + 100 * scale))


def test_a_dot_on_a_curved_panel_is_drawn_at_its_true_position():
    bench = ideal(WIDE | {"curve_radius_mm": 400}, {"distance_mm": 500, "tilt_deg": (5, -8)})
    bench.load_panel(seat=(10, -5, 3))
    picture = np.zeros((32, 48, 3))
    picture[5, 42, 1] = 1
    image = seen(bench, picture)
    centre = [np.average(axis, weights=image) for axis in np.indices(image.shape)[::-1]]
    assert centre == pytest.approx(bench.true_position(42, 5), abs=0.05)


def test_a_viewer_at_the_centre_of_the_curve_sees_a_row_head_on():
    bench = ideal(WIDE | {"curve_radius_mm": 600, "white_at_30_deg": 0.5})
    assert bench.true_luminance(255, 600)[16] == pytest.approx(500, rel=1e-3)


def test_a_plain_generator_and_a_missing_lens_cap_say_so():
    bench = ideal({"full_fields_only": True})
    bench.lens_cap = False
    assert seen(bench, 1)[CENTRE].mean() == pytest.approx(1, rel=1e-3)
    with pytest.raises(DeviceError, match="full fields only"):
        show(bench, np.eye(32, 48)[..., None])
    with pytest.raises(DeviceError, match="cover the lens"):
        bench.rig.operator.prepare(Setup.DARK)


@pytest.mark.parametrize(("drive", "emitters"), [((1, 0, 0), 0.5), ((0, 1, 0), 1), ((0, 0, 1), 0.5)])
def test_a_diamond_has_half_as_many_red_and_blue_emitters_and_as_much_light(drive, emitters):
    lens = {"sampling": 8, "blur_px": 0.8}
    diamond, stripes = (
        seen(ideal({"subpixels": kind}, lens), np.multiply(drive, 0.3)) for kind in ("diamond", "stripes")
    )
    assert diamond.mean() == pytest.approx(stripes.mean(), rel=0.03)
    assert ndimage.label(diamond > diamond.max() / 2)[1] == 16 * 12 * emitters


@pytest.mark.skipif(not CIE_1931.exists(), reason="needs the CIE's table")
def test_the_observer_is_near_the_cie_table():
    nm, *table = np.loadtxt(CIE_1931, delimiter=",").T
    assert np.abs(observer() - [np.interp(WAVELENGTHS_NM, nm, column) for column in table]).max() < 0.03


def test_measured_lines_have_their_published_colours():
    lines = np.array([[nm, nm == 610, nm == 540, nm == 460] for nm in range(400, 700)], float)
    bench = ideal({"spectra": lines})
    assert read(bench, (1, 0, 0)).xy == pytest.approx((0.6658, 0.3340), abs=0.006)
    assert read(bench, (0, 1, 0)).xy == pytest.approx((0.2296, 0.7543), abs=0.006)
    assert read(bench, 1).xy == pytest.approx((0.3127, 0.3290))


def test_only_a_camera_like_the_eye_reads_every_backlight_alike():
    def spread(curve):
        benches = [
            ideal({"spectra": name}, sensor={"spectra": curve})
            for name in ("white_led", "quantum_dot", "oled")
        ]
        return np.ptp([seen(bench, 1)[CENTRE].mean() for bench in benches])

    assert spread(np.column_stack([WAVELENGTHS_NM, observer()[1]])) < 1e-3
    assert spread(None) > 0.02


def test_a_spectrum_that_moves_changes_a_dim_colour_and_not_its_luminance():
    still, moving = (ideal({"spectra": "oled", "spectral_shift_nm": nm}) for nm in (0, 4))
    assert read(moving, (0, 1, 0)).xy == pytest.approx(read(still, (0, 1, 0)).xy)
    dim, expected = (read(bench, (0, 0.25, 0)) for bench in (moving, still))
    assert dim.luminance == pytest.approx(expected.luminance) and dim.xy[0] > expected.xy[0] + 0.01
    moving.rig.operator.prepare(Setup.PANEL)
    still.rig.operator.prepare(Setup.PANEL)
    assert counts(moving).sum() < 0.995 * counts(still).sum()


@pytest.mark.parametrize(
    "make",
    [
        lambda: PanelSpec(spectra="plasma"),
        lambda: PanelSpec(spectra=[[500, 1, 1, 1], [400, 1, 1, 1]]),
        lambda: PanelSpec(bent_edges=(100, 40)),
        lambda: PanelSpec(curve_radius_mm=5),
        lambda: SensorSpec(spectra=[[400, 1, 1, 1], [500, 1, 1, 1]]),
        lambda: ideal().load_panel(dirt=[Spot(1, 1, 1, 0.1)]),
        lambda: ideal().true_luminance(0, distance_mm=0),
    ],
)
def test_bad_values_are_refused(make):
    with pytest.raises(InputError):
        make()
