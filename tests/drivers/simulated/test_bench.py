import numpy as np
import pytest
from pytest import approx

from drivers.errors import DeviceError, InputError, OverRangeError, TooDarkError
from drivers.interfaces import Setup
from drivers.simulated import (
    Band,
    Bench,
    Cloud,
    EdgeLeak,
    Grain,
    LensSpec,
    Line,
    PanelSpec,
    PixelFault,
    SensorSpec,
    Spot,
)
from instrument import Viewing, analyze
from tests.drivers.simulated.ideal import CENTRE, counts, ideal, seen, show


def contrast(*defects, **panel):
    bench = ideal({"width_px": 120, "height_px": 80} | panel)
    bench.load_panel(defects)
    return bench.true_luminance(255).astype(float) / 500 - 1


def metered(drive=1, **specs):
    bench = ideal(**specs)
    bench.rig.operator.prepare(Setup.METER)
    show(bench, drive)
    return bench


def test_tone_curves_and_primaries():
    assert ideal({"black_cd_m2": 1}).true_luminance(51) == approx(1 + 499 * 0.2**2.2, rel=1e-5)
    srgb = ideal({"tone": "srgb"})
    assert srgb.true_luminance(128) == approx(500 * 0.21586, rel=1e-4)
    assert srgb.true_xyz((255, 0, 0))[0, 0] / 500 == approx([0.4124, 0.2126, 0.0193], abs=1e-4)


def test_falloff_is_the_loss_in_the_corners():
    image = contrast(falloff=0.2)
    assert (image[40, 60], image[40, 0], image[0, 0]) == approx((0, -0.1, -0.2), abs=0.005)


def test_cut_outs_have_their_areas_and_places():
    def missing_mm2(**shape):
        return np.count_nonzero(contrast(**shape) == -1) / 16

    assert missing_mm2(corner_radius_mm=8) == approx((4 - np.pi) * 64, rel=0.03)
    assert missing_mm2(notch_mm=(10, 2)) == 20
    assert missing_mm2(holes_mm=((20, 5, 3),)) == approx(9 * np.pi, rel=0.02)
    bench = ideal({"notch_mm": (2, 1), "holes_mm": ((10, 6, 0.5),)})
    assert not bench.true_mask()[[0, 24], [24, 40]].any()
    assert np.array_equal(bench.true_mask(), bench.true_luminance(9) > 0)


@pytest.mark.parametrize(
    ("defect", "integral_mm2"),
    [
        (Spot(10, 8, 1, -0.1), -0.1 * 2 * np.pi),
        (Cloud(15, 12, 1.5, 0.1, aspect=2, angle_deg=30), 0.1 * 2 * np.pi * 1.5 * 3),
        (Line(5, 5, 25, 20, 0.4, 0.2), 0.2 * 25 * 0.4),
        (Line(5, 5, 5, 15, 0.1, 0.2), 0.2 * 10 * 0.1),
        (Band(10, 1, 0.1), 0.1 * (2 * np.pi) ** 0.5 * 24),
        (Band(10, 1, 0.1, vertical=False), 0.1 * (2 * np.pi) ** 0.5 * 30),
    ],
)
def test_a_defect_holds_the_light_of_its_closed_form(defect, integral_mm2):
    assert contrast(defect, pitch_mm=(0.25, 0.3)).sum() * 0.25 * 0.3 == approx(integral_mm2, rel=0.01)


def test_millimetres_and_pixels_name_the_same_spot():
    in_px = contrast(Spot(30, 50, 4, 0.05, unit="px"))
    assert in_px[50, 30] == approx(0.05, abs=1e-6)
    assert contrast(Spot(30.5 * 0.25, 50.5 * 0.25, 1, 0.05)) == approx(in_px, abs=1e-6)


def test_tint_and_grain():
    assert contrast(Spot(30, 50, 4, 0.1, unit="px", tint=(1, 0, 0))).max() == approx(0.02126, abs=1e-5)
    grain = contrast(Grain(0.5, 0.02))
    assert grain.std() == approx(0.02, rel=1e-3)
    assert np.mean(grain[:, 2:] * grain[:, :-2]) / grain.var() == approx(np.exp(-1 / 4), abs=0.05)


@pytest.mark.parametrize(
    ("edge", "peak", "inside"),
    [("left", (20, 0), (20, 3)), ("right", (20, 47), (20, 44)), ("top", (0, 20), (3, 20)),
     ("bottom", (31, 20), (28, 20))],
)  # fmt: skip
def test_an_edge_leak_shows_on_black(edge, peak, inside):
    bench = ideal({"black_cd_m2": 0.5})
    bench.load_panel([EdgeLeak(edge, 20, 4, 3, luminance_cd_m2=2, unit="px")])
    black = bench.true_luminance(0)
    assert (black[peak], black[inside]) == approx((2.5, 0.5 + 2 / np.e), rel=1e-5)


def test_stuck_pixels_ignore_the_pattern():
    bench = ideal()
    bench.load_panel([PixelFault(3, 4), PixelFault(7, 8, "bright", "g")])
    assert bench.true_luminance(255)[4, 3] == 0
    assert bench.true_luminance(0)[8, 7] == approx(500 * 0.7152, rel=1e-4)


def test_the_meter_averages_its_spot_and_blocks_the_camera():
    bench = metered(meter={"spot_mm": 4, "gain_error": 0.02})
    reading = bench.rig.meter.read()
    assert (reading.luminance, *reading.xy) == approx((510, 0.3127, 0.329))
    assert counts(bench).max() == 0
    y, x = np.indices((32, 48, 1))[:2]
    show(bench, np.hypot(x - 23.5, y - 15.5) < 8 / 2**0.5)
    assert bench.rig.meter.read().luminance == approx(255, rel=0.1)


def test_meter_noise_and_range():
    bench = metered(meter={"noise": 0.01, "colour": False})
    assert np.std([bench.rig.meter.read().luminance for _ in range(400)]) == approx(5, rel=0.12)
    assert bench.rig.meter.read().xy is None
    for unlit in (metered(0), ideal({"black_cd_m2": 5})):
        with pytest.raises(TooDarkError):
            unlit.rig.meter.read()
    with pytest.raises(OverRangeError):
        metered(meter={"range_cd_m2": (0.01, 400)}).rig.meter.read()


def test_the_operator_shifts_turns_and_puts_back():
    bench = ideal()
    home = np.array(bench.true_position([0, 47], [0, 31]))

    def after(setup):
        bench.rig.operator.prepare(setup)
        return np.array(bench.true_position([0, 47], [0, 31]))

    shifts = np.array([(after(Setup.SHIFTED_PANEL) - home).mean(axis=1) @ [1, 1j] for _ in range(5)])
    assert np.all((np.abs(shifts) > 0.02 * 96) & (np.abs(shifts) < 0.06 * 96))
    assert np.diff(np.sort(np.angle(shifts, deg=True))).min() > 40
    assert after(Setup.TURNED_PANEL) == approx(home[:, ::-1], abs=1)
    assert np.array_equal(after(Setup.PANEL), home)
    bench.load_panel()
    assert 0.01 < np.abs(after(Setup.PANEL) - home).max() < 1


def test_faults():
    bench = ideal()
    show(bench, 1)
    bench.display_stuck, bench.drift_per_frame = True, -0.1
    assert [seen(bench, 0)[CENTRE].mean() for _ in range(3)] == approx([1, 0.9, 0.81], rel=1e-4)
    assert bench.true_luminance(255) == approx(500 * 0.729, rel=1e-5)
    bench.camera_plugged = False
    with pytest.raises(DeviceError, match="plug"):
        counts(bench)
    bench.camera_plugged = True
    assert counts(bench).any()
    bench.brightness, bench.meter_errors = 1, [1, 1.3]
    bench.rig.operator.prepare(Setup.METER)
    assert [bench.rig.meter.read().luminance for _ in range(3)] == approx([500, 650, 500])


def test_a_seed_gives_the_same_frames():
    first, again, other = (
        counts(Bench(seed, PanelSpec(24, 16), sensor=SensorSpec(64, 48))) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_bench_keeps_its_panel_in_view(seed):
    bench = Bench.random(seed)
    panel, camera = bench.panel_spec, bench.rig.camera.info
    assert panel.white_cd_m2 >= 520 and panel.black_cd_m2 < 0.8 and 1.3 <= bench.sampling <= 3.3
    bench.load_panel()
    for setup in [Setup.PANEL, *[Setup.SHIFTED_PANEL] * 5, Setup.TURNED_PANEL, Setup.SHIFTED_PANEL]:
        bench.rig.operator.prepare(setup)
        x, y = bench.true_position([[0, panel.width_px]], [[0], [panel.height_px]])
        assert min(x.min(), y.min(), camera.width - x.max(), camera.height - y.max()) > 2


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: SensorSpec(bits=20), "bits must be from 8 to 16"),
        (lambda: SensorSpec(layout="rgbb"), "did you mean"),
        (lambda: LensSpec(blur_px=float("nan")), "blur_px"),
        (lambda: Bench(panel=PanelSpec(white_xy=(0.7, 0.2))), "inside the triangle"),
        (lambda: Spot(1, 1, 0, 0.1), "sigma"),
        (lambda: ideal().load_panel([PixelFault(48, 0)]), "outside"),
        (lambda: ideal().rig.display.show(np.zeros((32, 48))), "shape"),
        (lambda: show(ideal(), 128), "from 0 to 1"),
        (lambda: ideal().true_luminance(256), "from 0 to 255"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


def test_a_flawless_default_panel_has_no_visible_mura():
    assert analyze(Bench().true_luminance(128), Viewing.from_pitch(0.25, 500)).jnd < 0.3
