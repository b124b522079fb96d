import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from instrument.inspection.inspecting import evaluate
from instrument.inspection.judging import check_limits, decide
from instrument.inspection.quantities import MeasuredPattern
from instrument.inspection.recipe import Recipe, Region
from instrument.inspection.regions import region_pixels
from instrument.measurements.acquisition import Acquisition, Capture
from instrument.measurements.defects.defect import Defect
from instrument.measurements.report import Peak, Report
from instrument.measurements.verdict import Interval, judge
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

PITCH = (0.5, 0.5)
SHAPE = (100, 160)
CENTRE = {"name": "centre", "box_percent": [25, 25, 75, 75]}
# Every JND is good to 0.1, and every luminance to 2 %.
TAKEN = Acquisition(
    calibration_id="c",
    calibration_created_utc="",
    camera="",
    meter="",
    time_utc="",
    level=(128, 128, 128),
    exposures_s=(0.01,),
    frames=1,
    sensor_px_per_panel_px=3,
    resolves_pixels=True,
    blur_px=0.5,
    registration_rms_px=0.1,
    moire_removed_percent=0,
    noise_floor_jnd=0,
    jnd_uncertainty_terms=(0.1 / 1.96, 0),
    luminance_uncertainty_percent=2,
    checks=(),
)


def recipe(*limits, patterns=("grey",), **more):
    shown = [{"name": name, "level": 128} for name in patterns]
    return Recipe(name="r", distance_mm=500, patterns=shown, limits=limits, **{"zones": [CENTRE]} | more)


def field(jnd=0.5, luminance=100.0, taken=TAKEN, **more):
    image, viewing = np.broadcast_to(np.float32(luminance), SHAPE), Viewing.from_pitch(PITCH, 500)
    report = Report(jnd, np.zeros(SHAPE), Peak(0, 0), 0.7, (), image, viewing, Parameters())
    return MeasuredPattern(replace(report, **more), taken, PITCH)


def defect(kind, jnd, left, top, right, bottom):
    outline = ((left, top), (right, top), (right, bottom), (left, bottom))
    return Defect(kind, jnd, left, top, 0, 0, 40, 10.0, "dark", -3.0, 1.5, outline)


def one_check(limit, grey, **others):
    [check] = check_limits(
        recipe(limit | {"pattern": "grey"}, patterns=["grey", *others]), {"grey": grey} | others
    )
    return check


@given(st.integers(-9, 9), st.integers(0, 4), st.integers(0, 4), st.integers(-9, 9), st.integers(0, 9))
def test_a_verdict_is_sure_only_when_the_whole_interval_agrees(value, below, above, least, span):
    inside = {least <= each <= least + span for each in range(value - below, value + above + 1)}
    expected = "marginal" if len(inside) == 2 else "pass" if True in inside else "fail"
    assert (
        judge(Interval(value, value - below, value + above), least=least, most=least + span).verdict
        == expected
    )


@pytest.mark.parametrize(
    ("jnd", "verdict", "grade"),
    [
        (0.89, "pass", "A"),
        (0.95, "pass", "B"),
        (1.89, "pass", "B"),
        (1.91, "marginal", None),
        (2.09, "marginal", None),
        (2.11, "fail", None),
        (math.nan, "error", None),
    ],
)
def test_guard_bands_apply_to_verdicts_and_grades(jnd, verdict, grade):
    grades = [{"name": "A", "limits": [{"measurement": "jnd", "max": 1}]}, {"name": "B"}]
    rules = recipe({"measurement": "jnd", "max": 2}, grades=grades)
    outcome = decide(check_limits(rules, {"grey": field(jnd)}), ["A", "B"])
    assert (outcome.verdict, outcome.grade) == (verdict, grade)


def test_the_verdict_names_the_limits_that_decided_it():
    bright = {"name": "brightness", "measurement": "luminance_cd_m2", "min": 101}
    rules = recipe({"measurement": "jnd", "max": 2}, bright, patterns=("grey", "white"))
    outcome = decide(check_limits(rules, {"grey": field(3), "white": field(1, luminance=98)}))
    assert [check.verdict for check in outcome.checks] == ["fail", "pass", "marginal", "fail"]
    assert outcome.decided_by == ("jnd on grey", "brightness on white")


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"measurement": "defect_count"}, (3, 3, 3)),
        ({"measurement": "defect_count", "zone": "centre"}, (2, 2, 2)),
        ({"measurement": "defect_count", "zone": "centre", "kind": "line"}, (1, 1, 1)),
        ({"measurement": "defect_count", "from_jnd": 1.95}, (2, 1, 2)),
        ({"measurement": "defect_count", "from_jnd": 2.05}, (1, 1, 2)),
        ({"measurement": "defect_jnd", "kind": "spot", "zone": "centre"}, (1.5, 1.4, 1.6)),
        ({"measurement": "defect_jnd", "kind": "band"}, (0, 0, 0)),
        ({"measurement": "defect_contrast_percent", "kind": "line"}, (3, 2.85, 3.15)),
        ({"measurement": "defect_area_mm2", "kind": "line"}, (10, 9.5, 10.5)),
        ({"measurement": "defect_semu", "kind": "line"}, (1.5, 1.425, 1.575)),
        ({"measurement": "broad_jnd"}, (0.7, 0.6, 0.8)),
    ],
)
def test_defects_by_kind_zone_and_strength(limit, expected):
    # The line starts and ends outside the centre, and crosses it.
    defects = (
        defect("spot", 4, 2, 2, 8, 8),
        defect("line", 2, 0, 50, 159, 51),
        defect("spot", 1.5, 70, 40, 75, 45),
    )
    check = one_check(limit | {"max": 2}, field(defects=defects))
    assert (check.value, check.low, check.high) == pytest.approx(expected)


def test_a_listed_band_counts_although_the_standard_observer_barely_sees_it():
    banded = field(defects=(defect("band", 0.6, 60, 0, 90, 99),))
    assert one_check({"measurement": "defect_count", "max": 0}, banded).verdict == "fail"


def test_a_defect_list_that_was_cut_short_can_fail_but_not_pass():
    crowded = field(defects=(defect("spot", 3, 2, 2, 8, 8),) * 100)
    limits = ({"measurement": "defect_count", "kind": kind, "max": 0} for kind in ("spot", "line"))
    assert [one_check(limit, crowded).verdict for limit in limits] == ["fail", "error"]


def test_photometric_limits_against_closed_forms():
    ramp = np.broadcast_to(100 + 20 * (np.arange(160) + 0.5) / 160, SHAPE)
    white = field(luminance=ramp, xyz=np.stack([0.9 * ramp, ramp, 1.1 * ramp], axis=-1))
    black = field(luminance=ramp / 500)
    for limit, expected in (
        ({"measurement": "luminance_cd_m2", "zone": "centre"}, 110),
        ({"measurement": "uniformity_percent"}, 100 * 102 / 118),
        ({"measurement": "chromaticity_x"}, 0.3),
        ({"measurement": "chromaticity_y"}, 1 / 3),
        ({"measurement": "colour_uniformity_duv"}, 0),
        ({"measurement": "contrast_ratio", "black_pattern": "black"}, 500),
        (
            {"measurement": "black_gradient_percent_per_mm", "black_pattern": "black"},
            100 * 20 / 500 / 80 / 110,
        ),
    ):
        assert one_check(limit | {"max": 0.9}, white, black=black).value == pytest.approx(
            expected, rel=1e-3, abs=1e-9
        )


def test_a_stuck_pixel_is_counted_and_classed():
    black = np.full(SHAPE, 0.1, np.float32)
    black[50, 50] = 100
    for measurement, expected in (("pixel_fault_count", 1), ("pixel_fault_class", 5)):
        limit = {"measurement": measurement, "black_pattern": "black", "max": 0}
        check = one_check(limit, field(), black=field(luminance=black))
        assert (check.value, check.verdict) == (expected, "fail")


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"measurement": "chromaticity_x"}, "colour camera"),
        ({"measurement": "jnd", "zone": "centre"}, "is masked"),
        ({"measurement": "pixel_fault_count", "black_pattern": "grey"}, "does not resolve"),
    ],
)
def test_a_limit_that_cannot_be_evaluated_is_an_error_even_beside_a_failure(limit, cause):
    rim = ~region_pixels(Region(**CENTRE), SHAPE, PITCH)
    grey = field(9, taken=replace(TAKEN, resolves_pixels=False), mask=rim)
    rules = recipe({"measurement": "jnd", "max": 2}, limit | {"pattern": "grey", "max": 0.9})
    outcome = decide(check_limits(rules, {"grey": grey}))
    assert (outcome.verdict, outcome.fault) == ("error", "recipe")
    assert cause in outcome.error


def test_regions_have_their_area_and_place():
    box = region_pixels(Region(name="b", box_mm=[10, 5, 30, 10]), SHAPE, (0.5, 0.25))
    assert box[20:40, 20:60].all() and box.sum() == 20 * 40
    oval = Region(name="o", box_percent=[0, 0, 100, 100], shape="ellipse", outside=True)
    assert region_pixels(oval, SHAPE, PITCH).mean() == pytest.approx(1 - math.pi / 4, abs=0.002)
    with pytest.raises(InputError, match="no pixel of this 80 x 50 mm panel"):
        region_pixels(Region(name="b", box_mm=[90, 0, 99, 9]), SHAPE, PITCH)


def test_a_mask_hides_a_flaw_and_a_zone_leaves_it_out():
    image = np.full(SHAPE, 100, np.float32)
    image[8:12, 10:14] = 80
    limits = [{"measurement": "jnd", "max": 1}, {"measurement": "jnd", "zone": "centre", "max": 1}]
    limits.append({"measurement": "extended_jnd", "max": 1})

    def verdicts(**more):
        outcome = evaluate([Capture(image, None, TAKEN)], PITCH, recipe(*limits, **more)).outcome
        return [check.verdict for check in outcome.checks]

    assert verdicts() == ["fail", "pass", "fail"]
    assert verdicts(masks=[{"name": "logo", "box_mm": [4, 3, 8, 7]}]) == ["pass"] * 3
