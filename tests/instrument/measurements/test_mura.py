"""`analyze`: masks, broad mura, the defect list and the real captures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from PIL import Image
from scipy.ndimage import gaussian_filter

from instrument import Viewing, analyze, compare
from tests.instrument.measurements.panels import Canvas, bell, trial

CANVAS = Canvas(400, 640, 40)
X, Y = CANVAS.x, CANVAS.y
NOISE = np.random.default_rng(0).standard_normal(CANVAS.shape)


def panel(contrast):
    return 100 * CANVAS.falloff(0.1) * (1 + contrast) * (1 + 0.002 * NOISE)


def defects(contrast, **options):
    return analyze(panel(contrast), CANVAS.viewing, **options).defects


def phone_mask():
    rounded = np.hypot(np.maximum(abs(X) - 6.5, 0), np.maximum(abs(Y) - 3.5, 0)) <= 1.5
    return rounded & ~((abs(X) < 1.5) & (Y < -4)) & (np.hypot(X - 4, Y + 3) > 0.4)


@pytest.mark.parametrize("hidden", [0, np.nan, 1e6])
def test_cut_outs_and_empty_cells_give_no_jnd_and_no_defect(hidden):
    mask = phone_mask() & (NOISE < 2.3) & (X != 1)
    report = analyze(np.where(mask, 80.0, hidden), CANVAS.viewing, mask=mask)
    assert max(report.jnd, report.broad_jnd) < 0.01
    assert report.defects == report.warnings == ()
    assert not report.jnd_map[~mask].any()
    assert defects(0, mask=mask) == ()


def test_a_cut_out_is_an_edge_but_a_missing_pixel_is_not():
    image = panel(0.2 * CANVAS.blob(0.15, 1.7, 0))
    cropped = analyze(image[:, :400], CANVAS.viewing)
    masked = analyze(image, CANVAS.viewing, mask=np.broadcast_to(X < 2, image.shape))
    whole, peppered = (
        analyze(array, CANVAS.viewing) for array in (image, np.ma.array(image, mask=NOISE > 2))
    )
    assert masked.jnd == pytest.approx(cropped.jnd, rel=0.01)
    assert masked.jnd < 0.8 * whole.jnd
    assert peppered.jnd == pytest.approx(whole.jnd, rel=0.005)
    assert [defect.kind for defect in masked.defects] == ["spot"]


def test_much_filling_gets_a_warning():
    assert "filled in" in analyze(panel(0), CANVAS.viewing, mask=NOISE < 1).warnings[0]


@pytest.mark.parametrize("law", ["square", "cos4"])
def test_clouds_on_a_falloff_read_as_on_a_flat_field(law):
    canvas = Canvas()
    field = 100 * canvas.falloff(0.25, law)
    alone = analyze(field, canvas.viewing)
    assert alone.broad_jnd < 0.4
    assert alone.defects == ()
    for sigma, flat_jnd in ((1, 1.541), (2, 1.653)):
        for sign, x, y in ((1, 0, 0), (-1, 6, -3)):
            report = analyze(field * (1 + 0.03 * sign * canvas.blob(sigma, x, y)), canvas.viewing)
            assert report.broad_jnd == pytest.approx(flat_jnd, rel=0.1)
            assert [(d.kind, d.jnd) for d in report.defects] == [("cloud", pytest.approx(flat_jnd, rel=0.1))]


@pytest.mark.parametrize("sigma", [0.08, 0.25, 0.5])
def test_a_gaussian_spot_is_measured_at_half_its_height(sigma):
    report = analyze(panel(-0.1 * CANVAS.blob(sigma, 2, 1)), Viewing(40, distance_mm=600))
    (spot,) = report.defects
    pitch_mm = np.radians(600) / 40
    area_px, contrast_percent = 2 * np.pi * np.log(2) * (40 * sigma) ** 2, -5 / np.log(2)
    assert (spot.kind, spot.polarity, spot.jnd) == ("spot", "dark", report.jnd)
    assert (spot.x_px, spot.y_px) == pytest.approx((400, 240), abs=0.5)
    assert (spot.x_mm, spot.y_mm) == pytest.approx((400.5 * pitch_mm, 240.5 * pitch_mm), abs=0.15)
    assert (spot.area_px, spot.area_mm2) == pytest.approx((area_px, area_px * pitch_mm**2), rel=0.08)
    assert spot.contrast_percent == pytest.approx(contrast_percent, rel=0.04)
    assert spot.semu == pytest.approx(
        -contrast_percent / (1.97 / (area_px * pitch_mm**2) ** 0.33 + 0.72), rel=0.04
    )
    radii = np.hypot(*(np.array(spot.outline_px) - (400, 240)).T)
    assert radii == pytest.approx(np.sqrt(area_px / np.pi), abs=1 + 4 * sigma)


def test_oblong_pixels_keep_their_axes():
    image = panel(0.1 * CANVAS.blob(0.25, 2, 1))[::2]
    (spot,) = analyze(image, Viewing.from_pitch((0.25, 0.5), 573)).defects
    assert (spot.kind, spot.x_mm, spot.y_mm) == (
        "spot",
        pytest.approx(100.1, abs=0.3),
        pytest.approx(60.2, abs=0.3),
    )
    assert spot.area_mm2 == pytest.approx(2 * np.pi * np.log(2) * 2.5**2, rel=0.08)


def test_a_column_is_one_pixel_wide():
    (line,) = defects(0.1 * (X == 1))
    assert (line.kind, line.x_px, line.area_px, line.area_mm2, line.semu) == ("line", 360, 400, None, None)
    assert line.contrast_percent == pytest.approx(10, rel=0.02)
    assert set(line.outline_px) == {(x, y) for x in (359.5, 360.5) for y in (-0.5, 399.5)}


@pytest.mark.parametrize(
    ("contrast", "expected"),
    [
        pytest.param(lambda: 0.15 * CANVAS.stroke(4, 0.05, 0.6), "+line", id="scratch"),
        pytest.param(lambda: 0.08 * bell(np.hypot(X, Y) - 2, 0.1), "+line", id="ring"),
        pytest.param(lambda: -0.06 * bell(Y - 1, 0.4), "-band", id="band"),
        pytest.param(lambda: -0.06 * CANVAS.disc(0.45), "-spot", id="disc"),
        pytest.param(lambda: -CANVAS.disc(0.5), "-spot", id="black disc"),
        pytest.param(lambda: 20 * CANVAS.blob(0.2), "+spot", id="no halo"),
        pytest.param(lambda: 0.06 * (abs(X) < 2) * (abs(Y) < 2), "+cloud", id="no corners"),
        pytest.param(lambda: 0.4 * bell(X - 2, 1.5) * np.exp(-(Y + 5) / 0.6), "+edge_leak", id="leak"),
        pytest.param(
            lambda: 0.3 * np.exp(-np.minimum(8 - abs(X), 5 - abs(Y)) / 0.4), "+edge_leak " * 4, id="frame"
        ),
        pytest.param(lambda: 0.15 * CANVAS.blob(0.15, -7.3), "+spot", id="spot near the edge"),
        pytest.param(lambda: 0.04 * NOISE, "+grain", id="grain"),
        pytest.param(lambda: 0.8 * gaussian_filter(NOISE, 12, mode="wrap"), "+grain", id="mottle"),
        pytest.param(lambda: 0.03 * np.cos(20 * np.pi * X), "+grain", id="fine stripes"),
        pytest.param(lambda: 0.1 * (X == 0) + 0.15 * (Y == 1), "+line +line", id="crossing"),
        pytest.param(
            lambda: 0.1 * (CANVAS.blob(0.2, -0.35) + CANVAS.blob(0.2, 0.35)), "+spot +spot", id="pair"
        ),
        pytest.param(
            lambda: 0.08 * (CANVAS.blob(1.3) - CANVAS.blob(0.15, 0.3)), "+cloud -spot", id="on a cloud"
        ),
        pytest.param(lambda: 0.1 * (bell(X, 0.4) + CANVAS.blob(0.1, 0.4)), "+band +spot", id="on a band"),
        pytest.param(
            lambda: 0.08 * (bell(X - 0.8, 0.35) + bell(X + 0.8, 0.35)), "+band +band", id="no valley"
        ),
    ],
)
def test_kinds(contrast, expected):
    listed = [f"{'+' if d.polarity == 'bright' else '-'}{d.kind}" for d in defects(contrast())]
    assert sorted(listed) == expected.split()


def test_a_faint_spot_beside_a_strong_one_keeps_its_own_jnd():
    strong, faint = -0.8 * CANVAS.blob(0.25), -0.06 * CANVAS.blob(0.15, 1.2)
    first, second = defects(strong + faint)
    assert (first.jnd, second.jnd) == pytest.approx((CANVAS.jnd(strong), CANVAS.jnd(faint)), rel=0.05)
    assert second.x_px == pytest.approx(368, abs=1)


def test_a_band_that_the_reference_absorbs_is_listed_by_its_broad_jnd():
    contrast = 0.035 * bell(X - 1, 0.6) + 0 * Y
    report = analyze(panel(contrast), CANVAS.viewing)
    (band,) = report.defects
    assert band.jnd < 1 < report.vanishing_distance_ratio
    assert band.broad_jnd == pytest.approx(
        compare(1 + contrast, 1 + 0 * contrast, CANVAS.viewing).jnd, rel=0.1
    )


def test_a_patch_of_grain_is_outlined():
    grain = defects(0.05 * NOISE * CANVAS.disc(2.5, 3))[0]
    assert grain.kind == "grain"
    assert grain.area_px == pytest.approx(np.pi * 100**2, rel=0.25)
    assert grain.contrast_percent == pytest.approx(5, rel=0.1)


def test_a_jnd_that_no_defect_explains_gets_a_warning():
    report = analyze(panel(0.0122 * NOISE), CANVAS.viewing)
    assert (report.jnd > 1, report.defects, report.vanishing_distance_ratio) == (True, (), None)
    assert "camera noise" in report.warnings[0]


def test_random_panels():
    counts, ratios = trial(range(1000, 1008))
    assert counts["flaws"] == counts["found"] == counts["right kind"]
    assert counts["clean with a defect"] == counts["extra"] == 0
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("contrast", [lambda: 0.1 * CANVAS.blob(0.1), lambda: 0.1 * (X == 0) + 0 * Y])
def test_from_the_vanishing_distance_the_worst_defect_reads_one_jnd(contrast):
    image = 100 * (1 + contrast())
    distance_mm = analyze(image, Viewing.from_pitch(0.25, 573)).vanishing_distance_mm
    assert analyze(image, Viewing.from_pitch(0.25, distance_mm)).jnd == pytest.approx(1, rel=0.06)
    unknown = analyze(image, CANVAS.viewing)
    assert unknown.vanishing_distance_mm is None
    assert unknown.vanishing_distance_ratio == pytest.approx(distance_mm / 573, rel=0.02)


@pytest.mark.filterwarnings("error")
@given(st.integers(8, 150), st.integers(8, 150), st.floats(-1, 3), st.floats(0, 2), st.integers(0, 99))
def test_any_picture_gives_a_sound_report(rows, columns, log_ppd, log_blur, seed):
    rng = np.random.default_rng(seed)
    shade, holes = (gaussian_filter(rng.normal(size=(rows, columns)), 10**log_blur / 5) for _ in range(2))
    mask = holes <= np.quantile(holes, 0.8) if seed % 2 and rows * columns > 100 else None
    image = np.maximum(shade - np.quantile(shade, 0.2), 0) + (seed % 3 > 0)
    report = analyze(image, Viewing(10**log_ppd, 500), mask=mask)
    figures = [report.jnd, report.broad_jnd, report.vanishing_distance_mm or 0]
    for d in report.defects:
        figures += [d.jnd, d.area_px, d.contrast_percent, d.semu]
        assert -0.5 <= d.x_px <= columns - 0.5
        assert -0.5 <= d.y_px <= rows - 0.5
    assert np.isfinite(figures).all()
    assert np.isfinite(report.jnd_map).all()


def photo(path):
    linear = (np.asarray(Image.open(path).convert("RGB")) / 255) ** 2.2
    return analyze(linear @ [0.2126, 0.7152, 0.0722], Viewing(60))


def kinds_at(report, x, y):
    return {d.kind for d in report.defects if d.kind != "grain" and Path(d.outline_px).contains_point((x, y))}


def test_the_stroke_on_a_real_lcd(shared_data):
    report = photo(shared_data / "panels/lcd_stroke.bmp")
    assert report.jnd == pytest.approx(60.4, rel=0.005)
    assert (report.peak.x_px, report.peak.y_px) == pytest.approx((987, 853), abs=2)
    worst = report.defects[0]
    assert (worst.kind, worst.polarity, worst.jnd) == ("line", "dark", report.jnd)
    for x, y in ((77, 861), (1199, 716), (683, 680)):  # two specks and the darkest disc; model-labelled
        assert kinds_at(report, x, y) == {"spot"}


def test_the_clouding_of_a_real_lcd(shared_data):
    report = photo(shared_data / "panels/lcd_clouding.jpg")
    assert report.jnd == pytest.approx(17.8, rel=0.005)
    labelled = {
        (358, 189): {"spot"},
        (119, 399): {"spot"},
        (400, 575): {"edge_leak"},
        (5, 230): {"edge_leak"},
    }
    for (x, y), kinds in (labelled | {(420, 430): set(), (550, 250): set()}).items():  # model-labelled
        assert kinds_at(report, x, y) == kinds


@pytest.mark.parametrize(("level", "jnd"), [(16, 4.69), (32, 3.30), (64, 2.33), (128, 1.51), (192, 1.19)])
def test_the_grain_of_a_real_oled(shared_data, level, jnd):
    report = analyze(np.loadtxt(shared_data / f"panels/oled/{level}.csv", delimiter=","), Viewing(60))
    assert report.jnd == pytest.approx(jnd, rel=0.005)
    assert [defect.kind for defect in report.defects] == ["grain"] * (jnd > 1.2)
