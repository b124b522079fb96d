"""The defect list on gross flaws, crossings and regular patterns, and the JND that it leaves unexplained."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from instrument import Viewing, analyze
from instrument.measurements.defects import listing as defects
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe
from tests.instrument.measurements.defects.gross import outcome
from tests.instrument.measurements.panels import Canvas, bell

CANVAS = Canvas(400, 640, 40)
X, Y = CANVAS.x, CANVAS.y
NOISE = np.random.default_rng(0).standard_normal(CANVAS.shape)
ROUNDED = np.hypot(np.maximum(abs(X) - 6.5, 0), np.maximum(abs(Y) - 3.5, 0)) <= 1.5


def report(contrast, **options):
    return analyze(
        100 * CANVAS.falloff(0.1) * (1 + contrast) * (1 + 0.002 * NOISE), CANVAS.viewing, **options
    )


def warns_of_moire(result):
    return any("moiré" in warning and "defocus" in warning for warning in result.warnings)


@pytest.mark.parametrize("contrast", [-1, -0.92, -0.1, 0.1, 2])
@pytest.mark.parametrize("side_deg", [0.7, 2.2, 6])
def test_a_turned_square_is_one_defect(side_deg, contrast):
    (defect,) = report(contrast * CANVAS.stroke(side_deg, side_deg, 0.6)).defects
    assert (defect.x_px, defect.y_px) == pytest.approx((320, 200), abs=1)
    assert defect.contrast_percent == pytest.approx(100 * contrast, rel=0.05)
    assert defect.area_px == pytest.approx((40 * side_deg) ** 2, rel=0.08)


@pytest.mark.parametrize(
    "dead",
    [
        (X > 6) & (Y > 3),
        (X > 7) & (Y < -4),
        (X < 0) & (Y < 9),
        (X < 5) & (Y < 9),
        (abs(X) > 7) | (abs(Y) > 4),
    ],
    ids=["corner", "sliver", "half", "most", "frame"],
)
def test_a_dead_area_beside_rounded_corners_is_listed(dead):
    result = report(-1.0 * dead, mask=ROUNDED)
    (defect,) = result.defects
    assert defect.jnd == pytest.approx(result.jnd, rel=0.02)
    assert defect.contrast_percent == pytest.approx(-100, abs=3)
    assert defect.area_px == pytest.approx(np.count_nonzero(dead & ROUNDED), rel=0.3)


def test_random_gross_flaws_are_listed():
    outcomes = Counter(outcome(seed)[1] for seed in range(1000, 1042))
    assert outcomes["missed"] == 0
    assert outcomes["right"] >= 36


@pytest.mark.parametrize("spot", [-0.3, 0.3])
def test_a_spot_on_a_patch_is_a_second_defect(spot):
    found = report((1 + 0.1 * (X > 2)) * (1 + spot * CANVAS.blob(0.1, 5)) - 1).defects
    assert len(found) == 2
    assert [(round(d.x_px), round(d.y_px)) for d in found if d.kind == "spot"] == [(520, 200)]


COMBINED = {
    "stronger": lambda a, b: np.where(abs(a) > abs(b), a, b),
    "sum": lambda a, b: a + b,
    "product": lambda a, b: (1 + a) * (1 + b) - 1,
}


@pytest.mark.parametrize(
    ("combined", "contrasts"),
    [(name, pair) for name in COMBINED for pair in ((0.2, 0.2), (-0.4, -0.2))]
    + [("sum", (0.3, -0.2)), ("product", (0.3, -0.2))],
)
@pytest.mark.parametrize("sigmas", [(0.03, 0.03), (0.25, 0.25), (0.05, 0.4)])
def test_a_crossing_is_no_third_defect(combined, contrasts, sigmas):
    upright, level = contrasts[0] * bell(X - 1, sigmas[0]), contrasts[1] * bell(Y - 1, sigmas[1])
    found = report(COMBINED[combined](upright, level)).defects
    assert len(found) == 2
    assert {d.kind for d in found} <= {"line", "band"}


@pytest.mark.parametrize("period_deg", [0.08, 0.2, 0.6, 1.5])
@pytest.mark.parametrize("pattern", ["stripes", "grid", "curved"])
def test_a_regular_pattern_gets_the_warning(pattern, period_deg):
    u, v = (2 * np.pi / period_deg * axis for axis in CANVAS.turned(0.3, 0, 0))
    waves = {"stripes": np.cos(u), "grid": np.cos(u) + np.cos(v), "curved": np.cos(u * (1 + 0.01 * Y))}
    assert warns_of_moire(report(0.05 * waves[pattern]))


@pytest.mark.parametrize("blur_px", [0, 1, 3, 8, 20])
def test_grain_gets_no_such_warning(blur_px):
    grain = gaussian_filter(NOISE, blur_px)
    result = report(0.05 * grain / grain.std())
    assert result.jnd > 2
    assert not warns_of_moire(result)


def test_a_pair_of_lines_gets_no_such_warning():
    assert not warns_of_moire(report(0.2 * (bell(X, 0.03) + bell(X - 0.3, 0.03))))


def test_real_captures_get_no_such_warning(shared_data):
    panels = shared_data / "panels"
    images = [np.loadtxt(path, delimiter=",") for path in panels.glob("oled/*.csv")]
    images += [(np.asarray(Image.open(path).convert("L")) / 255) ** 2.2 for path in panels.glob("lcd_*")]
    assert len(images) == 7
    assert not any(warns_of_moire(analyze(image, Viewing(60))) for image in images)


def findings(contrast, forget=False):
    image, p = (100 * (1 + contrast) * (1 + 0.002 * NOISE)).astype(np.float32), Parameters().for_capture()
    survey, seen = defects.Survey.of(image, CANVAS.viewing, p, None), observe(image, image, CANVAS.viewing, p)
    if forget:
        survey = replace(
            survey, measured=[r for r in survey.measured if r.shape.centre[0] < 320], doubtful=[]
        )
    return defects.find_defects(survey, seen, p, None)


@pytest.mark.parametrize("contrast", [0, -0.1 * CANVAS.blob(0.2), -1 * CANVAS.disc(2), -1.0 * (X > 0)])
def test_listed_flaws_leave_little_unexplained(contrast):
    assert findings(contrast).unexplained_jnd < 0.5


def test_a_flaw_that_the_search_lost_is_unexplained():
    lost = 0.06 * CANVAS.blob(0.2, 4)
    found = findings(lost - 0.3 * CANVAS.blob(0.2, -4), forget=True)
    assert len(found.defects) == 1
    assert found.unexplained_jnd == pytest.approx(CANVAS.jnd(lost), rel=0.05)


def test_a_gross_flaw_that_the_search_lost_is_listed():
    (defect,) = findings(-0.5 * CANVAS.blob(0.2, 4), forget=True).defects
    assert (defect.x_px, defect.y_px) == pytest.approx((480, 200), abs=1)
